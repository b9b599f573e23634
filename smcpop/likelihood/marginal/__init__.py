"""The likelihood of the fixed effects, with the states and the random effects of a series or a panel integrated out."""
