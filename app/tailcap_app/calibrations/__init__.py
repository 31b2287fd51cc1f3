"""/v1/calibrations: parameters fitted to a history."""
