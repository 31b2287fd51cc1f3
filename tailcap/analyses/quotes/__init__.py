"""What a deal adds to a calculated book, from the little that its job kept. Nothing here loads numba."""
