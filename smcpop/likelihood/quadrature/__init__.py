"""The likelihood of one continuous state without Monte Carlo error: on a grid, or by Laplace's method."""
