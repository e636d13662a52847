"""The local linear model of responses to perturbations (Ferrari et al. 2017)."""

from retinazoo.models.local_linear.recipe import LocalLinear

MODELS = (LocalLinear,)
