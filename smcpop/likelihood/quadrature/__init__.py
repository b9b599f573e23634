"""Likelihoods without Monte Carlo error: on a grid for one continuous state, or by Laplace's method."""
