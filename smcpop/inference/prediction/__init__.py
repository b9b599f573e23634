"""What follows from a fit: smoothed states, simulations, predictive checks and scores."""
