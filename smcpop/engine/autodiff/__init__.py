"""Reverse-mode derivatives of formulas, at `WIDTH` points to a vector, with no compilation for any one model."""
