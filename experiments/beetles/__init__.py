"""The flour beetles of Dennis et al. (1995)."""
