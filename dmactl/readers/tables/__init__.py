"""Tables and matrices in text."""
