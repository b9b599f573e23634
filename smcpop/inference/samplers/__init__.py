"""SMC², PMMH, ensemble MCMC, SIR and SIS."""
