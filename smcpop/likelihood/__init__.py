"""Likelihoods: particle filters, and the grid and Laplace methods."""
