"""Codes, volts, phases or weights for the array."""
