"""What a family of models declares about itself, in the `zoo_entries.py` of its folder."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from retinazoo.models.base import ZooModel

Overrides = Mapping[str, Any]
"""Config keys and their values, as in `{"model.ridge": 1}`."""


@dataclass(frozen=True)
class Family:
    """Models that can start from each other's weights.

    Their search spaces are configs, in `conf/sweep/` of the same folder, so that the command line
    finds them without loading torch.
    """

    models: tuple[type[ZooModel], ...]
    test_sizes: Mapping[str, Overrides]
    """By model name, the overrides with which it trains in seconds, on data that needs no files."""
    probe: Callable[[Any, np.random.Generator], np.ndarray]
    """What a model makes of a random input. Stored outputs rest on it, so it must not change."""
    pretrained: Mapping[str, str] = field(default_factory=dict)
    """By name, the arguments of train.py that give each pretrained model."""
