"""Analyses that stand beside the risk measures, each in a module or package of its own."""
