"""Jobs of every kind through random faults on real processes."""
