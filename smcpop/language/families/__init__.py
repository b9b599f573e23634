"""Distributions that are made from others or by the user, those with heavy tails or one side, and their tails."""
