"""Models kept under a name."""
