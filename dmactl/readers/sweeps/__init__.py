"""Responses against bias and frequency."""
