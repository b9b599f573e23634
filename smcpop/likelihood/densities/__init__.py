"""Transition and observation densities, derived from a declaration."""
