"""Sweeps to a coupled network."""
