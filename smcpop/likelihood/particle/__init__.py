"""Particle filters: their likelihood estimates, their tuning, and smoothing by their ancestry."""
