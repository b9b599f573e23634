"""Maximum likelihood, least squares, profiles and slices."""
