"""The local linear model of responses to perturbations (Ferrari et al. 2017)."""
