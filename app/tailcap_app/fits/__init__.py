"""Stored fits, which later jobs reuse."""
