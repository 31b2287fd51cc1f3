"""What a loss is under each model."""
