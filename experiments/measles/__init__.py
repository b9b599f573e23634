"""Measles in Consett and in London."""
