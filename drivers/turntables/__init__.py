"""A turntable that takes lines of text."""
