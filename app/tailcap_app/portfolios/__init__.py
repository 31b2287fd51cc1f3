"""Uploaded books."""
