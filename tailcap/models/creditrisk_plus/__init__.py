"""CreditRisk+. Only `model` loads numba."""
