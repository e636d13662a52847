"""One cell of a fitted spike model, tiled into a large mosaic, under flashed checkers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import torch
from jaxtyping import Bool, Float

from retinazoo.analysis.mosaics import distance_matrix, triangular_lattice
from retinazoo.data.block import whole_bins
from retinazoo.models.base import to_numpy
from retinazoo.models.spiking.model import SpikeModel
from retinazoo.models.spiking.noise import link
from retinazoo.simulator.network import Bend, Network

FLASH = 0.25  # seconds of white, and then of the checker
WINDOWS = 5
_LEAD = 0.1  # seconds of the white that are simulated
_OFFSETS = np.linspace(0, 224, 5)  # µm
STIMULI_PER_SIZE = 2 * len(_OFFSETS) ** 2
_DECODED_PIXEL = 28.0  # µm


@dataclass(frozen=True)
class Checkers:
    """For each size in µm: 5 × 5 offsets, and both polarities."""

    sizes: list[float]

    @cached_property
    def _table(self) -> Float[np.ndarray, "stimulus 4"]:
        return np.array(list(product(self.sizes, _OFFSETS, _OFFSETS, (1, -1))))

    def __len__(self) -> int:
        return len(self._table)

    def contrast(self, stimulus: int, x: np.ndarray, y: np.ndarray, width: float) -> np.ndarray:
        """From -1 to 1: the mean over squares of this width, centred at (x, y)."""
        size, left, top, sign = self._table[stimulus]

        def stripes(place: np.ndarray) -> np.ndarray:
            before, after = (
                np.abs((place + side * width / 2) % (2 * size) - size) for side in (-1, 1)
            )
            return (before - after) / width

        return sign * stripes(x - left) * stripes(y - top)

    def central_pixels(self, spacing: float) -> Bool[np.ndarray, "stimulus pixel"]:
        """Whether each is white, in the hexagon that is nearer the central cell than any other."""
        axis = _DECODED_PIXEL * (
            np.arange(-spacing // _DECODED_PIXEL, spacing // _DECODED_PIXEL + 1) + 0.5
        )
        x, y = (values.ravel() for values in np.meshgrid(axis, axis))
        reach = np.max(
            [np.abs(x * np.cos(angle) + y * np.sin(angle)) for angle in np.radians([0, 60, 120])],
            axis=0,
        )
        inside = reach <= max(spacing / 2, reach.min())
        return np.array(
            [self.contrast(one, x[inside], y[inside], 1) > 0 for one in range(len(self))]
        )


class TiledRetina:
    """Distances are in µm. `centre` is the cell's receptive field, from the frame's corner."""

    def __init__(
        self,
        model: SpikeModel,
        cell: int,
        neighbours: np.ndarray,
        side: int,
        spacing: float,
        centre: np.ndarray,
        pixel_size: float,
    ) -> None:
        self._model = model
        self._cell = cell
        lattice = triangular_lattice(side, side)
        lattice -= lattice[len(lattice) // 2]
        self._linked = np.isclose(distance_matrix(lattice), 1)
        filters = model.coupling_filters
        self._history = filters[cell, cell]
        self._coupling = (filters[cell, neighbours] + filters[neighbours, cell]).mean(axis=0) / 2
        y, x = pixel_size * np.indices((model.layout.height, model.layout.width))
        places = spacing * lattice - centre
        self._pixels = x + places[:, :1, None], y + places[:, 1:, None], pixel_size
        self._frames = whole_bins(FLASH, model.frame_duration)
        self.cells = len(lattice)
        self._onset = round(self._frames * model.frame_duration / model.bin_size)
        self._window = self._onset // WINDOWS
        self._lead = round(_LEAD / model.bin_size)

    def network(self, coupling: float) -> Network:
        filters = (
            coupling * self._linked[..., None] * self._coupling
            + np.eye(self.cells)[..., None] * self._history
        )
        periods = np.full(self.cells, self._model.refractory_periods[self._cell])
        original, copies = self._model.network(), np.full(self.cells, self._cell)
        bend = original.bend and Bend(original.bend.knees[copies], original.bend.tops[copies])
        return replace(original, filters=filters, refractory_periods=periods, bend=bend)

    @torch.no_grad()
    def drive(
        self, checkers: Checkers, stimulus: int, peak_rate: float
    ) -> Float[np.ndarray, "bin cell"]:
        """White and black lie one SD of the training stimulus from its mean.

        An encoder can answer a flash with rates that no refractory cell reaches, and that no field
        could then hold equal across couplings. So they are cut at `peak_rate`, in Hz.
        """
        model = self._model
        checker = checkers.contrast(stimulus, *self._pixels)[:, None]
        both = np.concatenate([np.ones_like(checker), checker], axis=1)
        contrast = both.repeat(self._frames, axis=1)
        movie = model.movie(float(model.stimulus_mean) + float(model.stimulus_scale) * contrast)
        start = self._onset - self._lead
        stop = self._onset + WINDOWS * self._window
        context = model.encoder.context
        first = start // movie.step
        clips = movie.clips(
            np.arange(self.cells),
            np.full(self.cells, first),
            math.ceil(stop / movie.step) - first,
            context,
        )
        with model.predicting():
            drive = model(clips)[:, start - first * movie.step : stop - first * movie.step]
        peak = link(np.array(min(peak_rate * model.bin_size, 0.99)), model.settings.noise)
        return np.minimum(model.log_intensity(to_numpy(drive))[:, :, self._cell].T, peak)

    def counts(
        self, network: Network, field: np.ndarray, repeats: int, seed: int
    ) -> tuple[np.ndarray, float]:
        """(repeat, window, cell) after the flash, and the share of time that was runaway."""
        found = network.simulate(
            field,
            repeats,
            seed,
            skip=self._lead,
            window=self._window,
            threads=torch.get_num_threads(),
        )
        return found.counts, float(found.runaway.mean())


def flattened(counts: np.ndarray, white: np.ndarray) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
    """Samples for `Regression`, from (stimulus, repeat, window, cell) and (stimulus, pixel)."""
    size = max(4096 // counts.shape[1], 1)
    for start in range(0, len(counts), size):
        features = torch.from_numpy(counts[start : start + size].astype(np.float32))
        targets = torch.from_numpy(white[start : start + size]).float()
        yield features.flatten(2).flatten(0, 1), targets.repeat_interleave(counts.shape[1], dim=0)
