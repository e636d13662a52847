"""The pairwise maximum-entropy model."""

from retinazoo.models.maxent.recipe import MaxEnt

MODELS = (MaxEnt,)
