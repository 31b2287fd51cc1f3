"""Reports, loss curves and contributions."""
