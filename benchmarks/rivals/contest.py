"""The data, clock and score that every contestant of whole_retina.py uses. Needs only NumPy."""

import argparse
import json
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np


def bits_per_spike(rates: np.ndarray, spikes: np.ndarray) -> float:
    """The Poisson log-likelihood gain over each cell's constant rate, averaged over cells.

    Both arrays are (frames, cells), in spikes per frame.
    """
    if rates.shape != spikes.shape:
        raise ValueError(f"The rates have shape {rates.shape}, and the spikes {spikes.shape}.")
    rates, spikes = np.maximum(rates.astype(float), 1e-12), spikes.astype(float)
    constant = spikes.mean(0)
    gain = (spikes * np.log(rates / constant) - rates + constant).sum(0)
    return float(np.mean(gain / spikes.sum(0)) / np.log(2))


class Contest:
    """One contestant's run, set up from its command line. The clock starts once the data is read.

    Attributes:
        stimulus: (frames, height, width), from 0 to 1.
        spikes: (frames, cells), counts.
        centers: (cells, 2), rough (row, column) indices into a frame.
        train, validation, test: slices of frames. Earlier frames may serve as context.
        settings: the contestant's defaults, updated by `--settings`.
        limit: the processor seconds allowed.
    """

    def __init__(self, description: str, settings: dict[str, Any], packages: list[str]) -> None:
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        parser.add_argument("crop", type=Path, help="the .npz that whole_retina.py writes")
        parser.add_argument("result", type=Path, help="the JSON file to write")
        parser.add_argument("--seconds", type=float, default=1800, help="processor time allowed")
        parser.add_argument("--settings", type=json.loads, default={}, help="changes, as JSON")
        parser.add_argument("--every", type=int, default=1, help="fit only every nth cell")
        parser.add_argument("--no-test", action="store_true", help="for trying settings")
        arguments = parser.parse_args()
        if unknown := arguments.settings.keys() - settings.keys():
            parser.error(f"unknown settings {sorted(unknown)}; choose from {sorted(settings)}")

        self.settings = settings | arguments.settings
        self.limit = arguments.seconds
        self.curve: list[tuple[float, float, float | None]] = []
        self._versions = {name: version(name) for name in packages}
        self._result, self._score_test = arguments.result, not arguments.no_test
        with np.load(arguments.crop) as crop:
            self.stimulus = crop["stimulus"]
            self.spikes = crop["spikes"][:, :: arguments.every]
            self.centers = crop["centers"][:: arguments.every]
            self.train, self.validation, self.test = (
                slice(*crop[part].tolist()) for part in ("train", "validation", "test")
            )
        self._start = time.process_time()

    def seconds(self) -> float:
        """Processor time since the data was read, less that spent on the test frames."""
        return time.process_time() - self._start

    def record(self, predict: Callable[[slice], np.ndarray]) -> float:
        """Add a point to the curve, and return its validation score.

        `predict` gives the (frames, cells) rates, in spikes per frame, for a slice of frames.
        """
        validation = bits_per_spike(predict(self.validation), self.spikes[self.validation])
        seconds, test = self.seconds(), None
        if self._score_test:
            test = bits_per_spike(predict(self.test), self.spikes[self.test])
        self.curve.append((seconds, validation, test))
        print(f"{seconds:7.1f} s  validation {validation:.4f}", flush=True)
        self._start = time.process_time() - seconds
        return validation

    def finish(self, converged: bool) -> None:
        """Write the result. `converged` says that the fit ended by its own rule, not the clock."""
        result = {
            "versions": self._versions,
            "settings": self.settings,
            "converged": converged,
            "curve": self.curve,
        }
        self._result.write_text(json.dumps(result, indent=1) + "\n")
