"""The Monte Carlo methods. They see a `Target`, and know nothing of models, filters or panels."""
