"""Stepping an array through patterns in front of a VNA, resumably."""
