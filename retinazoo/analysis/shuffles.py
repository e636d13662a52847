"""Shuffles of the repeats, which keep each cell's responses and remove what cells share."""

import numpy as np
from jaxtyping import Int

from retinazoo.analysis.drift import runs_of

Places = Int[np.ndarray, "repeat cell"]


def shuffled_repeats(
    repeats: int, cells: int, rng: np.random.Generator, drift_correction: bool = False
) -> Places:
    """A permutation of repeats for each cell, which few or no other cells share.

    Each cell is moved along one random cycle by its own number of steps. With `drift_correction`,
    repeats change places only within short runs, so that slow drift stays in the shuffled data.
    Where cells outnumber the repeats of a run, some must move together.
    """
    if drift_correction:
        runs = runs_of(repeats)
        return np.concatenate([run[shuffled_repeats(len(run), cells, rng)] for run in runs])
    cycle = rng.permutation(repeats)
    steps = rng.permutation(max(repeats, cells))[:cells]
    return cycle[(np.arange(repeats)[:, None] + steps) % repeats]


def share_left_together(places: Places) -> float:
    """Of the pairs of cells in each repeat, the share that a shuffle does not part."""
    repeats, cells = places.shape
    sizes = np.concatenate([np.bincount(row) for row in places])
    return float((sizes * (sizes - 1)).sum() / max(repeats * cells * (cells - 1), 1))
