"""A stimulus on the encoder's clock.

Encoders advance in steps of a whole number of bins, usually one frame each. That keeps a stimulus
at its own frame rate, so that no array of pixels by bins is ever built.
"""

from collections.abc import Callable

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from retinazoo.data.recording import bins_per_frame
from retinazoo.data.splits import Part

_LONGEST_STEP = 0.034  # seconds; a longer frame is held for several steps
_RESAMPLED_STEP = 0.010  # seconds, at most, where frames do not last whole bins
_PIECE_SIZE = 2**19  # numbers


def bins_per_step(frame_duration: float, bin_size: float) -> int:
    """
    >>> bins_per_step(1 / 60, 1 / 600), bins_per_step(0.12, 0.001), bins_per_step(1 / 60, 0.001)
    (10, 30, 10)
    """
    ratio = bins_per_frame(frame_duration, bin_size)
    if ratio.is_integer():
        longest = max(int(_LONGEST_STEP / bin_size), 1)
        return max(bins for bins in range(1, longest + 1) if ratio % bins == 0)
    return max(int(min(frame_duration, _RESAMPLED_STEP) / bin_size + 1e-9), 1)


def _resample(frames: np.ndarray, ratio: float, step: int) -> np.ndarray:
    """Give each step the mean of the `step` bins that end with its first, so it sees no future."""
    count = frames.shape[1]
    ends = np.arange(0, count * ratio, step) + 1.0
    starts = np.maximum(ends - step, 0) / ratio
    ends = np.minimum(ends / ratio, count)
    resampled = np.zeros((len(frames), len(ends), *frames.shape[2:]), dtype=np.float32)
    for offset in range(int(step / ratio) + 2):
        frame = starts.astype(int) + offset
        overlap = (np.minimum(frame + 1, ends) - np.maximum(frame, starts)).clip(0)
        share = (overlap / (ends - starts)).astype(np.float32)[:, None, None]
        resampled += frames[:, np.minimum(frame, count - 1)] * share
    return resampled


class Movie:
    """Standardised frames by step. Before a trial begins, the screen is at the mean."""

    def __init__(
        self,
        frames: Float[np.ndarray, "trial frame height width"],
        frame_duration: float,
        bin_size: float,
        mean: Tensor,
        scale: Tensor,
    ) -> None:
        ratio = bins_per_frame(frame_duration, bin_size)
        self.bins = int(frames.shape[1] * ratio + 1e-6)
        self.step = bins_per_step(frame_duration, bin_size)
        self._hold = int(ratio) // self.step if ratio.is_integer() else 1
        frames = frames if ratio.is_integer() else _resample(frames, ratio, self.step)
        self.shape = frames.shape[2:]
        self._length = frames.shape[1]
        self._frames = np.ascontiguousarray(frames).reshape(len(frames) * self._length, -1)
        self._mean, self._scale = mean, scale

    def take(
        self, trials: np.ndarray, steps: np.ndarray, pixels: np.ndarray | None = None
    ) -> Float[Tensor, "row step pixel"]:
        """Row i holds `steps[i]` of trial `trials[i]`."""
        frame = (steps // self._hold).clip(0, self._length - 1)
        if len(self._frames) > self._length:
            frame = frame + trials[:, None] * self._length
        if pixels is None or len(pixels) == self._frames.shape[1]:
            values = self._frames.take(frame, axis=0)
        else:
            values = self._frames[frame[..., None], pixels]
        if values.dtype not in (np.uint8, np.float32, np.float64):
            values = values.astype(np.float64)
        taken = torch.from_numpy(values).to(self._mean).sub_(self._mean).div_(self._scale)
        if steps.min() < 0:
            taken.masked_fill_(torch.as_tensor(steps < 0, device=taken.device)[..., None], 0)
        return taken

    def clips(
        self, trials: np.ndarray, first_steps: np.ndarray, steps: int, context: int
    ) -> Float[Tensor, "clip step height width"]:
        """`steps` steps from each of `first_steps`, after `context` earlier ones."""
        wanted = first_steps[:, None] + np.arange(-context, steps)
        return self.take(trials, wanted).unflatten(2, self.shape)

    def drive(
        self,
        encode: Callable[[Tensor], Tensor],
        context: int,
        trials: np.ndarray,
        start: int,
        stop: int,
    ) -> Float[Tensor, "trial bin cell"]:
        """`encode`'s output from bin `start` to `stop`. Repeats are encoded once."""
        first = start // self.step
        steps = -(-stop // self.step) - first
        drive = encode(self.clips(trials, np.array([first]), steps, context))
        drive = drive[:, start - first * self.step : stop - first * self.step]
        return drive.expand(len(trials), -1, -1)

    def piece_bins(self, cells: int) -> int:
        """How many bins to work on at once, to stay near the processor's cache."""
        by_pixels = _PIECE_SIZE // self._frames.shape[1] * self.step
        return max(min(_PIECE_SIZE // cells, by_pixels), 64 * self.step)


def stimulus_moments(part: Part) -> tuple[float, float, int]:
    """The mean and SD of the stimulus in a part's trials, and its number of constant pixels."""
    assert part.block.stimulus is not None
    stimulus = part.block.stimulus
    trials = part.trials if len(stimulus) > 1 else [0]
    frames = -(-stimulus.shape[1] * part.stop // part.block.spikes.shape[1])
    origin = stimulus[trials[0], 0].astype(np.float64)
    sums = squares = np.zeros_like(origin)
    size = max(2**22 // origin.size, 1)
    for trial in trials:
        for start in range(0, frames, size):
            change = stimulus[trial, start : min(start + size, frames)] - origin
            sums, squares = sums + change.sum(axis=0), squares + (change**2).sum(axis=0)
    shift = sums / (len(trials) * frames)
    means = origin + shift
    variance = (squares / (len(trials) * frames) - shift**2).mean() + means.var()
    return float(means.mean()), float(np.sqrt(max(variance, 0))), int((squares == 0).sum())
