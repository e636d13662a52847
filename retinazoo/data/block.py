"""A block of a recording: trials of spike counts, and the stimulus that they show."""

import math
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from retinazoo.data.lazy_movie import LazyMovie, chunks, stand_in
from retinazoo.errors import RetinazooError
from retinazoo.input_checks import numeric, seconds


def bins_per_frame(frame_duration: float, bin_size: float) -> float:
    """Their ratio, made whole where it differs from a whole number by rounding alone."""
    exact = frame_duration / bin_size
    return float(round(exact)) if math.isclose(exact, round(exact), rel_tol=1e-6) else exact


def whole_bins(duration: float, bin_size: float) -> int:
    """The nearest number of bins, and at least one."""
    return max(round(duration / bin_size), 1)


def as_movie(stimulus: ArrayLike) -> np.ndarray:
    """A stimulus as (trial, frame, height, width), adding whichever axes it lacks.

    A `LazyMovie` stays lazy.
    """
    if isinstance(stimulus, LazyMovie):
        return stand_in(stimulus.take, np.atleast_2d(stimulus.numbers))
    array = numeric(stimulus, "stimulus")
    if not 1 <= array.ndim <= 4:
        raise RetinazooError(
            f"stimulus has shape {array.shape}. Give it as (frame, height, width), (frame, "
            "position) or (frame,); or as (trial, frame, height, width) if the trials differ."
        )
    return array if array.ndim == 4 else array.reshape((1, *array.shape, 1, 1)[:4])


def _as_counts(spikes: ArrayLike) -> np.ndarray:
    array = numeric(spikes, "spikes")
    if array.ndim != 3:
        raise RetinazooError(
            f"spikes has shape {array.shape}, and needs three axes: (trial, time, cell). "
            "For one trial of shape (time, cell), give spikes[None]."
        )
    if array.min() < 0:
        raise RetinazooError(f"spikes holds negative values ({array.min()}). Give spike counts.")
    if array.dtype.kind == "f" and any((trial % 1).any() for trial in array):
        raise RetinazooError("spikes holds fractions. Give whole spike counts per bin, not rates.")
    if int(array.max()) >= 2**15:
        raise RetinazooError(f"spikes holds {array.max()} in one bin. Give counts, not times.")
    return np.ascontiguousarray(array, dtype=np.uint8 if array.max() < 256 else np.int16)


class Block:
    """Trials of equal length, with the stimulus that they show, if it is known.

    Args:
        spikes: counts, (trial, time, cell).
        stimulus: (frame, height, width), (frame, position) or (frame,) if every trial shows the
            same; (trial, frame, height, width) otherwise. It is stored with all four axes.
            Seeded noise, and frames picked from a large file, are stored as a `LazyMovie`.
        frame_duration: seconds per frame.
        segment: where a trial joins separate presentations of equal length, such as flashed
            images, the bins in each. A split along time keeps them whole.
    """

    def __init__(
        self,
        spikes: ArrayLike,
        stimulus: ArrayLike | None = None,
        frame_duration: float | None = None,
        *,
        segment: int | None = None,
    ) -> None:
        self.spikes = _as_counts(spikes)
        self.segment = segment
        if segment is not None and (segment < 1 or self.spikes.shape[1] % segment):
            raise RetinazooError(
                f"Trials of {self.spikes.shape[1]} bins do not divide into segments of {segment}."
            )
        self.stimulus: np.ndarray | None = None
        self.frame_duration: float | None = None
        if stimulus is None:
            return
        if frame_duration is None:
            raise RetinazooError("A stimulus needs its frame_duration, in seconds.")
        self.frame_duration = seconds(frame_duration, "frame_duration")
        movie = as_movie(stimulus)
        if len(movie) not in (1, len(self.spikes)):
            raise RetinazooError(
                f"spikes has {len(self.spikes)} trials and stimulus has {len(movie)}. A stimulus "
                "with four axes is (trial, frame, height, width); colour is not supported."
            )
        same = all(
            np.array_equal(movie[trial + 1, frames], movie[0, frames])
            for trial, frames in chunks(movie[1:])
        )
        self.stimulus = movie[:1] if same else movie

    @property
    def repeated(self) -> bool:
        """Whether there are several trials of one stimulus."""
        return len(self.spikes) > 1 and (self.stimulus is None or len(self.stimulus) == 1)

    def with_spikes(self, spikes: np.ndarray) -> "Block":
        block = copy(self)
        block.spikes = _as_counts(spikes)
        return block
