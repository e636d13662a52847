"""Spikes from voltage, as it arrives (Ferrari et al. 2017)."""

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.signal import butter, sosfilt, sosfilt_zi

from retinazoo.errors import RetinazooError

_CUTOFF = 200.0  # Hz
_DEAD_TIME = 0.001  # seconds after a spike, in which no other begins


class SpikeDetector:
    """A second-order Butterworth high-pass at 200 Hz, and a threshold below zero.

    Args:
        baseline: (sample, electrode), a second or more of voltage that sets the thresholds.
        sampling_rate: Hz.
        threshold: in median absolute deviations of the filtered baseline.

    How the voltage is cut into chunks makes no difference to the result.
    """

    def __init__(self, baseline: ArrayLike, sampling_rate: float, threshold: float = 5.0) -> None:
        if not sampling_rate > 2 * _CUTOFF:
            raise RetinazooError(f"sampling_rate must be in Hz, and above {2 * _CUTOFF:g}.")
        self._rate = sampling_rate
        self._sections = butter(2, _CUTOFF, "highpass", fs=sampling_rate, output="sos")
        self._state: np.ndarray | None = None
        if np.ndim(baseline) != 2 or np.shape(baseline)[0] < max(np.shape(baseline)[1], 100):
            raise RetinazooError(
                "baseline must be (sample, electrode), with 100 samples or more, not "
                f"{np.shape(baseline)}."
            )
        self._below = np.zeros(np.shape(baseline)[1], dtype=bool)
        filtered = self._filtered(baseline)
        deviations = np.median(np.abs(filtered - np.median(filtered, axis=0)), axis=0)
        self.thresholds: Float[np.ndarray, " electrode"] = -threshold * deviations
        self.thresholds[np.ptp(np.asarray(baseline), axis=0) == 0] = -np.inf  # a dead electrode
        self._state = None
        self._seen = 0
        self._last = np.full(len(self._below), -np.inf)

    def _filtered(self, chunk: ArrayLike) -> np.ndarray:
        voltage = np.asarray(chunk, dtype=float)
        if voltage.shape[1:] != self._below.shape or not np.isfinite(voltage).all():
            raise RetinazooError(
                f"Voltage must be finite, and (sample, {len(self._below)}). It has shape "
                f"{voltage.shape}."
            )
        if not len(voltage):
            return voltage
        if self._state is None:  # as if the first value had always been there
            self._state = sosfilt_zi(self._sections)[..., None] * voltage[0]
        filtered, self._state = sosfilt(self._sections, voltage, axis=0, zi=self._state)
        return filtered

    def detect(
        self, chunk: ArrayLike
    ) -> tuple[Float[np.ndarray, " spike"], Int[np.ndarray, " spike"]]:
        """For the next (sample, electrode): each spike's time in seconds, and its electrode.

        Time counts from the first chunk.
        """
        below = np.vstack([self._below, self._filtered(chunk) < self.thresholds])
        samples, electrodes = np.nonzero(below[1:] & ~below[:-1])
        samples, kept = samples + self._seen, np.zeros(len(samples), dtype=bool)
        for spike, (sample, electrode) in enumerate(zip(samples, electrodes, strict=True)):
            if sample - self._last[electrode] >= _DEAD_TIME * self._rate:
                kept[spike], self._last[electrode] = True, sample
        self._below = below[-1]
        self._seen = self._seen + len(below) - 1
        return samples[kept] / self._rate, electrodes[kept]
