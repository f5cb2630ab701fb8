"""The direct method: ascent on the true objective, over the weights that the array can really take."""
