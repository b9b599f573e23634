"""Harbour seals in Washington State."""
