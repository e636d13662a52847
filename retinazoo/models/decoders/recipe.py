"""How the decoders are sized for their data, checked, trained and scored."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from retinazoo.analysis.drift import detect_drift
from retinazoo.data.block import whole_bins
from retinazoo.data.lazy_movie import chunks
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError, listed
from retinazoo.models.base import Stage, ZooModel
from retinazoo.models.decoders import evaluation
from retinazoo.models.decoders.fitting import DecoderStage
from retinazoo.models.decoders.model import Decoder
from retinazoo.models.decoders.samples import (
    Layout,
    Settings,
    parts,
    repeated_block,
    stimuli_apart,
)
from retinazoo.results import Results
from retinazoo.settings import parse


class DecoderRecipe(Decoder):
    """What the linear and the logistic decoder share."""

    data_type = Recording

    @classmethod
    def for_data(
        cls, settings: dict[str, Any], data: Recording, load: Callable[[str], ZooModel]
    ) -> Self:
        chosen = parse(Settings, settings, "model")
        block = data.blocks[data.choose_block(chosen.block, "model.block")]
        flashed = block.segment is not None or all(x.stimulus is None for x in data.blocks.values())
        target = chosen.target or ("moment" if cls.logistic and flashed else "pixels")
        if target not in cls.targets:
            raise RetinazooError(
                f"{cls.name} takes model.target={' or '.join(cls.targets)}, not {target}."
            )
        matched = chosen.matched
        if matched is None:
            matched = repeated_block(data, chosen, target) is not None
        train = parts(data, chosen, target, matched)[0].block
        window = whole_bins(chosen.window, data.bin_size)
        lags = max(round(chosen.duration / data.bin_size / window), 1)
        stride = train.segment or (lags * window if target == "moment" else window)
        if train.segment:
            window = min(window, train.segment)
            lags = min(lags, train.segment // window)
        outputs, threshold = [(train.spikes.shape[1] - lags * window) // stride + 1], None
        if target != "moment":
            assert train.stimulus is not None
            shape = list(train.stimulus.shape[2:])
            outputs = shape if target == "pixels" else [sum(size > 1 for size in shape)]
            if cls.logistic:
                ranges = _frame_ranges(train.stimulus)
                threshold = (float(ranges.min()) + float(ranges.max())) / 2
        if outputs[0] < 1 + (target == "moment"):
            raise RetinazooError(
                "There is nothing to decode: a position needs a stimulus of several pixels, and a "
                "moment needs trials twice as long as model.duration."
            )
        layout = Layout(
            data.cell_ids, data.bin_size, target, matched, window, lags, stride, outputs, threshold
        )
        general = matched and stimuli_apart(data, chosen, layout) is not None
        return cls(settings, asdict(replace(layout, general=general)))

    def check_data(self, data: Recording) -> list[str]:
        same_bins = math.isclose(data.bin_size, self.bin_size, rel_tol=1e-6)
        if data.cell_ids != self.cell_ids or not same_bins:
            raise RetinazooError(
                f"This decoder takes the cells {listed(self.cell_ids)} in bins of "
                f"{self.bin_size:.6g} s, and the data has {listed(data.cell_ids)} in bins of "
                f"{data.bin_size:.6g} s."
            )
        train, _, test = found = self.samples(data)
        main = self.main_samples(data)
        for one in found + main:
            if len(self.layout.starts(one.part.bins)) < 2:
                raise RetinazooError(
                    f"A part of {one.part.bins} bins is too short to decode from. Shorten "
                    "model.duration, or give longer trials."
                )
            if (outputs := one.targets(0, slice(1)).shape[1]) != len(self.prior):
                raise RetinazooError(
                    f"This decoder has {len(self.prior)} outputs, and the data {outputs}."
                )
        warnings = list(data.warnings)
        if self.layout.matched and len(test.part.trials) < 8:
            warnings.append(
                f"Only {len(test.part.trials)} repeats are held out, so the errors are rough, and "
                "shuffling leaves some noise correlation."
            )
        uncorrected = self.layout.matched and not self.settings.drift_correction
        if uncorrected and (drift := detect_drift(test.part.block.spikes)).detected:
            cure = "Set model.drift_correction=true to keep it out of the synergy."
            warnings.append(drift.warning("the repeats", cure))
        if self.layout.target == "position" and (movie := train.part.block.stimulus) is not None:
            blank = np.mean(np.equal(*_frame_ranges(movie)))
            if blank > 0.01:
                warnings.append(
                    f"{blank:.0%} of the frames are blank, and count as a position at the centre."
                )
        if not (train.part.spikes.any() and main[0].part.spikes.any()):
            raise RetinazooError("The training data holds no spikes.")
        return warnings

    def stages(self, data: Recording, seed: int) -> list[Stage]:
        stages: list[Stage] = []
        if self.layout.general:
            stages.append(DecoderStage("main", self, 0, self.main_samples(data)))
        stages.append(DecoderStage("intact", self, self.readout_of(False), self.samples(data)))
        if self.layout.matched:
            shuffled = self.samples(data, seed)
            stages.append(DecoderStage("shuffled", self, self.readout_of(True), shuffled))
        return stages

    def evaluate(self, data: Recording, seed: int) -> Results:
        return evaluation.evaluate(self, data, seed)

    def describe_inputs(self) -> dict[str, Any]:
        layout = self.layout
        target = f"the {layout.target}, {layout.outputs}"
        return {
            "spikes_shape": ["trial", "time", len(self.cell_ids)],
            "bin_size_seconds": self.bin_size,
            "preprocessing": (
                f"counts in {layout.lags} windows of {layout.window} bins, from each sample on"
            ),
            "seconds_between_samples": layout.stride * self.bin_size,
            "output": f"probabilities of {target}" if self.logistic else target,
        }


def _frame_ranges(movies: np.ndarray) -> np.ndarray:
    """(2, frame): the least and the greatest value in each frame of the first trial."""
    frames = (movies[chunk] for chunk in chunks(movies[:1]))
    return np.hstack([[x.min(axis=(1, 2)), x.max(axis=(1, 2))] for x in frames])


class LinearDecoder(DecoderRecipe):
    name = "linear_decoder"
    summary = "Ridge regression from lagged spike counts to the stimulus."
    criteria = ("validation/r2",)
    headline = ("test/r2", "chance/r2", "synergy/r2")
    logistic, targets = False, ("pixels", "position")


class LogisticDecoder(DecoderRecipe):
    name = "logistic_decoder"
    summary = (
        "Logistic regression from lagged spike counts to binary pixels, or to classes (Mahuas et "
        "al. 2024)."
    )
    criteria = ("validation/information_bits",)
    headline = ("test/information_bits", "test/accuracy", "chance/accuracy")
    logistic, targets = True, ("pixels", "moment")
