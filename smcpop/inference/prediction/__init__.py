"""What follows from a fit: smoothed states, predictive checks, scores and forecasts."""
