"""Rating migration with revaluation."""
