"""Registers the maximum-entropy model: test sizes, probe and pretrained entries."""

import numpy as np

from retinazoo.models.family import Family
from retinazoo.models.maxent.recipe import MaxEnt


def _probe(model: MaxEnt, _rng: np.random.Generator) -> np.ndarray:
    return model.sample(2000).mean(axis=0)


FAMILY = Family(
    models=(MaxEnt,),
    test_sizes={
        "maxent": {
            "data.coupling": 0,
            "data.duration": 0.6,
            "data.repeats": 60,
            "model.samples": 5000,
        }
    },
    probe=_probe,
    pretrained={"maxent.rat_bars": "model=maxent data=rat_bars"},
)
