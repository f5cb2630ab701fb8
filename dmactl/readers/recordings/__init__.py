"""Radios' samples, in SigMF."""
