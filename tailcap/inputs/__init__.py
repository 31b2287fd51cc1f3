"""From a portfolio and a model to terms, and the changes of a what-if. Nothing here loads numba."""
