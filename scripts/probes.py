"""A fixed input for every kind of model. Stored outputs rest on it, so it must not change."""

from typing import Any

import numpy as np


def outputs(model: Any) -> np.ndarray:
    """What a model makes of a fixed input."""
    rng = np.random.default_rng(0)
    if model.name.startswith("efficient"):
        return model.decode(model.encode(rng.random(model.describe_inputs()["patch_shape"])))
    if model.name == "outer_retina":
        return model.steady_state(rng.random((5, len(model.cones))))
    if model.name.endswith("decoder"):
        return model.decode(rng.poisson(0.02, (2, 400, len(model.cell_ids))))
    if model.name == "local_linear":
        return model.predict(10 * rng.standard_normal((2, model.layout.frames)))
    if model.name == "maxent":
        return model.sample(2000).mean(axis=0)
    return model.predict_rates(0.5 * rng.random((40, model.layout.height, model.layout.width)))
