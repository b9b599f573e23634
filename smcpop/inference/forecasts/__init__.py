"""Forecasts, their risks, and management scenarios."""
