"""The direct method for an array whose elements load each other. Its kernel is compiled only when it is needed."""
