"""Jobs of every kind: accepting, following, cancelling and deleting them."""
