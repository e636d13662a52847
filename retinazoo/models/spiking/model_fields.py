"""The receptive fields of a spike model."""

import math
from typing import TYPE_CHECKING

import numpy as np
import torch
from jaxtyping import Float

from retinazoo.analysis.fields import Fields
from retinazoo.data.splits import Part
from retinazoo.models.base import to_numpy

if TYPE_CHECKING:
    from retinazoo.models.spiking.model import SpikeModel

_LONGEST_LAG = 0.5  # seconds


def model_fields(model: "SpikeModel", part: Part) -> Fields:
    """The best separable fit to each cell's mean gradient, over the whole frame."""
    cells = len(model.cell_ids)
    filters, lags = _mean_gradients(model, part, np.arange(cells))
    height, width = filters.shape[2:]
    left, singular, right = np.linalg.svd(filters.reshape(cells, len(lags), -1), False)
    peaks = right[np.arange(cells), 0, np.abs(right[:, 0]).argmax(axis=1)][:, None]
    maps = right[:, 0] / peaks
    weights = np.where(maps > 0.25, maps, 0)
    pixels = np.indices((height, width)).reshape(2, -1)
    power = singular**2
    return Fields(
        maps=maps.reshape(cells, height, width),
        corners=np.zeros((cells, 2), dtype=int),
        pool=1,
        time_courses=left[:, :, 0] * singular[:, :1] * peaks,
        lags=lags,
        centres=weights @ pixels.T / weights.sum(axis=1, keepdims=True),
        covariances=np.array(
            [np.cov(pixels, aweights=x, ddof=0) + np.eye(2) / 12 for x in weights]
        ),
        clear=power[:, 0] > 0.5 * power.sum(axis=1),
        frame_shape=(height, width),
    )


def _mean_gradients(
    model: "SpikeModel", part: Part, cells: np.ndarray
) -> tuple[Float[np.ndarray, "cell lag height width"], np.ndarray]:
    """Rate-weighted gradients of the drive, and their lags in seconds."""
    movie = model.movie(part.block.stimulus)
    context = model.encoder.context
    steps = min(math.ceil(part.bins / movie.step), max(movie.piece_bins(1) // movie.step, 64), 2000)
    first = np.array([part.start // movie.step])
    clips = movie.clips(part.trials[:1], first, steps, context)
    seconds = movie.step * model.bin_size
    lags = np.arange(min(context, round(_LONGEST_LAG / seconds)) + 1)
    gradients = []
    with model.predicting():
        with torch.no_grad():
            rates = model(clips)[0].unflatten(0, (steps, -1)).mean(dim=1).softmax(dim=0)
        windows = clips[0].unfold(0, context + 1, 1).movedim(-1, 1)
        for cell in cells:
            quantiles = torch.linspace(0.01, 0.99, 48).to(rates)
            drawn = torch.searchsorted(rates[:, cell].cumsum(dim=0), quantiles)
            inputs = windows[drawn].requires_grad_()
            (gradient,) = torch.autograd.grad(model(inputs)[:, :, cell].mean(), inputs)
            gradients.append(to_numpy(gradient.sum(dim=0))[context - lags])
    return np.stack(gradients), seconds * lags
