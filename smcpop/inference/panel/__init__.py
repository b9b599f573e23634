"""The samplers for panels, whose draws of the shared parameters each carry an estimate of every unit's likelihood."""
