"""Network analysers, their RF switches, and sounding through them."""
