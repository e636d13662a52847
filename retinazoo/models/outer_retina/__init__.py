"""The circuit of cones and horizontal cells (Ramirez & Dickman 2022)."""

from retinazoo.models.outer_retina.recipe import OuterRetina

MODELS = (OuterRetina,)
