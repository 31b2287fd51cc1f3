"""A file for each importance sampling scheme."""
