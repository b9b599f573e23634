"""The search and the evidence step of a fit with many parameters, which follow the gradient of a `Surrogate`."""
