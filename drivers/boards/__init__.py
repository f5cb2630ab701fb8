"""Boards on a serial line: our framed protocol, and boards that speak text."""
