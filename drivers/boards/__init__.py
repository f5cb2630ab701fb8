"""Boards on a serial line or a socket: our framed protocol, and boards with firmware of their own."""
