"""Sweeps from the files that labs save."""
