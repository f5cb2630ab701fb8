"""Live radios, through a stream of samples."""
