"""Closed formulas to set beside a result. Nothing here loads numba."""
