"""The pairwise maximum-entropy model."""

from retinazoo.models.maxent.model import MaxEnt

MODELS = (MaxEnt,)
