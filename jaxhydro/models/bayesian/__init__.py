"""The ten Bayesian multi-site annual models of Frost et al. (2007)."""
