"""Registers the outer retina: test sizes, probe and pretrained entries."""

import numpy as np

from retinazoo.models.family import Family
from retinazoo.models.outer_retina.recipe import OuterRetina


def _probe(model: OuterRetina, rng: np.random.Generator) -> np.ndarray:
    return model.steady_state(rng.random((5, len(model.cones))))


FAMILY = Family(
    models=(OuterRetina,),
    test_sizes={"outer_retina": {"data.count": 100, "data.step": 25, "model.fit.restarts": 6}},
    probe=_probe,
    pretrained={"outer_retina.zebrafish": "model=outer_retina data=zebrafish"},
)
