"""Published viability analyses and management options."""
