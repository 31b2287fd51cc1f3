"""Risk figures as functions of a weighted sample or an exact law."""
