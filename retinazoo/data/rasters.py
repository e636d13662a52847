"""The binary raster of a block: whether each cell fires in each window."""

import numpy as np
from jaxtyping import Bool

from retinazoo.data.block import Block, whole_bins
from retinazoo.errors import RetinazooError

USUAL_WINDOW = 0.02  # seconds
_STRETCHES = 40
_FEWEST_REPEATS = 6


def binary_raster(
    block: Block, bin_size: float, window: float | None
) -> tuple[Bool[np.ndarray, "unit sample cell"], bool]:
    """Whether each cell fires in each window, and whether the units are repeats.

    Units are to be held out whole. With few or no repeats they are stretches of time, of which a
    remainder of under one sample each is dropped. The default window is about 20 ms.
    """
    bins = whole_bins(window or USUAL_WINDOW, bin_size)
    trials, length, cells = block.spikes.shape
    fired = block.spikes[:, : length - length % bins].reshape(trials, -1, bins, cells).any(axis=2)
    assert isinstance(fired, np.ndarray)
    if fired.size < 5 * _STRETCHES * cells:
        raise RetinazooError(
            f"This takes {5 * _STRETCHES} windows or more, and the data has {fired.size // cells}."
        )
    if block.repeated and trials >= _FEWEST_REPEATS:
        return fired, True
    samples = fired.reshape(-1, cells)
    stretches = min(
        range(_STRETCHES // 2, _STRETCHES * 3 // 2), key=lambda count: len(samples) % count
    )
    return samples[: len(samples) - len(samples) % stretches].reshape(stretches, -1, cells), False
