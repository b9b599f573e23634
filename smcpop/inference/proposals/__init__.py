"""The mixtures from which moves and the evidence step propose parameter values."""
