"""Sweeps to a table: one curve for each element."""
