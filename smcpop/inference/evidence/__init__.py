"""The evidence step, which follows SMC², PMMH and the ensemble sampler."""
