"""What the harness lends to an experiment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from retinazoo.results import Results


@dataclass(frozen=True)
class Fitted:
    model: Any
    results: Results


@dataclass(frozen=True)
class Bench:
    """The configured `model`, `data` and `seed`, and a way to train variations on them.

    `train(name, model, data, seed)` makes a whole run, in the folder `parts/<name>`. Where a
    resumed experiment finds that run finished, it only loads it. Only the first seed draws figures.
    """

    model: dict[str, Any]
    data: dict[str, Any]
    seed: int
    train: Callable[[str, dict[str, Any], dict[str, Any], int], Fitted]
