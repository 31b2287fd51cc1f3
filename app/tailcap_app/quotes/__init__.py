"""Quotes of deals against a finished job."""
