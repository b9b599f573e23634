"""The checks that decide whether a fit can be trusted."""
