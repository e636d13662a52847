"""Registers the local linear model: test sizes, probe and pretrained entries."""

import numpy as np

from retinazoo.models.family import Family
from retinazoo.models.local_linear.recipe import LocalLinear


def _probe(model: LocalLinear, rng: np.random.Generator) -> np.ndarray:
    return model.predict(10 * rng.standard_normal((2, model.layout.frames)))


FAMILY = Family(
    models=(LocalLinear,),
    test_sizes={
        "local_linear": {
            "data.rounds": 10,
            "data.references": 1,
            "data.random_trials": 6,
            "model.smoothness": 30,
            "model.decoder_duration": 0.1,
        }
    },
    probe=_probe,
    pretrained={"local_linear.closed_loop": "model=local_linear data=closed_loop"},
)
