"""Which cells are near enough to be coupled: by distance, or else by correlation."""

import numpy as np
from jaxtyping import Float

from retinazoo.analysis.correlations import normalised
from retinazoo.analysis.mosaics import distance_matrix
from retinazoo.data.block import whole_bins
from retinazoo.data.recording import Recording
from retinazoo.data.splits import Part, Split

Pairwise = Float[np.ndarray, "cell cell"]

_WINDOW = 0.02  # seconds
_MOST_WINDOWS = 2**18
_PIECE_BINS = 2**13


def nearness(data: Recording, split: Split) -> Pairwise:
    """Larger for nearer pairs. Without positions it is the size of the correlation in training
    spikes: of the noise if there are repeats, and otherwise of the total.
    """
    if data.positions is not None:
        return -distance_matrix(data.positions)
    window = whole_bins(_WINDOW, data.bin_size)
    if split.repeats is None:
        return np.abs(_total_correlation(split.train, window))
    products = np.zeros((len(data.cell_ids),) * 2)
    for piece in split.repeats.stretches(64 * window):
        counts = _in_windows(piece, window)
        noise = (counts - counts.mean(axis=0)).reshape(-1, counts.shape[2])
        products += noise.T @ noise
    return np.abs(normalised(products, products))


def _total_correlation(part: Part, window: int) -> Pairwise:
    """Of counts in windows of `window` bins. A long part is sampled evenly."""
    cells, most_bins = part.block.spikes.shape[2], _MOST_WINDOWS * window
    count, sums, products = 0, np.zeros(cells), np.zeros((cells, cells))
    for piece in part.pieces(_PIECE_BINS)[:: len(part.trials) * part.bins // most_bins + 1]:
        counts = _in_windows(piece, window).reshape(-1, cells)
        count, sums = count + len(counts), sums + counts.sum(axis=0)
        products += counts.T @ counts
    covariance = products - np.outer(sums, sums) / max(count, 1)
    return normalised(covariance, covariance)


def _in_windows(part: Part, window: int) -> Float[np.ndarray, "trial window cell"]:
    spikes = part.spikes[:, : part.bins - part.bins % window]
    return spikes.reshape(len(spikes), -1, window, spikes.shape[2]).sum(axis=2, dtype=np.float32)
