"""How much more monitoring would decide between models."""
