"""How much the priors matter: a fit under other priors, and Bayes factors under wider and narrower ones."""
