"""Panels: published likelihoods, and fits to real data."""
