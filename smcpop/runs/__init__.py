"""Runs on disk: their format, their checkpoints, and the functions that start, resume and update them."""
