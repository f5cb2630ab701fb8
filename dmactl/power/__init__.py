"""Tuning from one number: a fit that chooses its own probes. It touches no equipment."""
