"""Finding the tail, before any scheme is fitted."""
