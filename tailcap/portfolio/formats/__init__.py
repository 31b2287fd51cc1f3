"""A module for each kind of input. Each gives a `Sheet`."""
