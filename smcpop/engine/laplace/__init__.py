"""The Laplace approximation of an integral over a sparse graph of formulas, at `WIDTH` parameter values at once."""
