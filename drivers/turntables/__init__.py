"""Turntables: one that takes lines of text, and a person."""
