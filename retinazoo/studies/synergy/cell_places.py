"""Where the cells of a recording lie on its frames, in micrometres."""

import numpy as np
from jaxtyping import Float

from retinazoo.analysis.correlations import rebin
from retinazoo.analysis.scores import pearson
from retinazoo.data.block import Block, bins_per_frame
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError

_LONGEST_DELAY = 0.25  # seconds from a frame to the spikes that it causes
_FEWEST_CELLS = 5  # the map from positions to pixels has three free numbers
_LEAST_AGREEMENT = 0.9


def field_centres(block: Block, bin_size: float) -> Float[np.ndarray, " cell"]:
    """In pixels along frames of one row or column.

    Each is the centroid of the spike-triggered average's stronger lobe, above half its peak.
    """
    assert block.stimulus is not None and block.frame_duration is not None
    per_frame = bins_per_frame(block.frame_duration, bin_size)
    frames = np.asarray(block.stimulus, dtype=float).reshape(*block.stimulus.shape[:2], -1)
    frames = frames - frames.mean(axis=(0, 1))
    step = max(round(per_frame), 1)
    counts = rebin(block.spikes, step).astype(float)
    counts -= counts.mean(axis=1, keepdims=True)
    shown = ((np.arange(counts.shape[1]) + 0.5) * step / per_frame).astype(int)
    frames = frames[:, shown.clip(max=frames.shape[1] - 1)]
    delays = range(min(round(_LONGEST_DELAY / (step * bin_size)) + 1, len(shown)))
    averages = [(counts[:, n:].mT @ frames[:, : len(shown) - n]).sum(axis=0) for n in delays]
    highest, lowest = np.max(averages, axis=0), np.min(averages, axis=0)  # (cell, pixel)
    sizes = np.where((highest.max(axis=1) > -lowest.min(axis=1))[:, None], highest, -lowest)
    weights = (sizes - sizes.max(axis=1, keepdims=True) / 2).clip(0) + 1e-12
    return weights @ np.arange(weights.shape[1]) / weights.sum(axis=1)


def places_along_frames(data: Recording, pixel_size: float) -> Float[np.ndarray, "cell 2"]:
    """For frames of one row or column: µm along them from their first pixel, and µm across.

    The positions may have any unit, origin and orientation. They are turned, scaled and moved to
    agree best with the receptive fields, which tell only the place along the frames.
    """
    assert data.positions is not None
    block = max(
        (x for x in data.blocks.values() if x.stimulus is not None),
        key=lambda x: 0 if x.stimulus is None else x.stimulus.size,
    )
    centres = pixel_size * field_centres(block, data.bin_size)
    offsets = data.positions - data.positions.mean(axis=0)
    slopes = np.linalg.lstsq(offsets, centres - centres.mean(), rcond=None)[0]
    along, across = offsets @ slopes, offsets @ [-slopes[1], slopes[0]]
    agreement = float(np.nan_to_num(pearson(along, centres)))
    if len(centres) < _FEWEST_CELLS or agreement < _LEAST_AGREEMENT:
        raise RetinazooError(
            "With frames of one row or column, the distance between cells is found by matching "
            f"their positions to their receptive fields. That takes {_FEWEST_CELLS} cells and a "
            f"correlation of {_LEAST_AGREEMENT}, and this data has {len(centres)} and "
            f"{agreement:.2f}. Check the positions, or keep only cells with clear fields."
        )
    return np.stack([centres.mean() + along, across], axis=1)
