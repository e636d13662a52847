"""The linear and the logistic decoder."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, ClassVar, Self

import numpy as np
import torch
from jaxtyping import Float
from numpy.typing import ArrayLike
from torch import Tensor, nn

from retinazoo.analysis.decoding import log_loss
from retinazoo.data.block import Block, whole_bins
from retinazoo.data.lazy_movie import chunks
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError, listed
from retinazoo.memory import require_memory
from retinazoo.models.base import Stage, ZooModel, to_numpy
from retinazoo.models.decoders import evaluation
from retinazoo.models.decoders.fitting import DecoderStage
from retinazoo.models.decoders.samples import (
    Layout,
    Samples,
    Settings,
    Target,
    parts,
    repeated_block,
)
from retinazoo.results import Results
from retinazoo.seeds import derive_seed
from retinazoo.settings import parse


def _frame_ranges(movies: np.ndarray) -> np.ndarray:
    """(2, frame): the least and the greatest value in each frame of the first trial."""
    frames = (movies[chunk] for chunk in chunks(movies[:1]))
    return np.hstack([[x.min(axis=(1, 2)), x.max(axis=(1, 2))] for x in frames])


class Decoder(ZooModel):
    """A readout trained on intact responses and, in a matched pair, one on shuffled responses.

    Public: `decode`, `filters`, `cell_ids` and `bin_size`.
    """

    data_type = Recording
    logistic: ClassVar[bool]
    targets: ClassVar[tuple[Target, ...]]
    prior: Float[Tensor, " output"]
    ridges: Float[Tensor, " readout"]

    def __init__(self, settings: dict[str, Any], layout: dict[str, Any]) -> None:
        super().__init__(settings=settings, layout=layout)
        self.settings = parse(Settings, settings, "model")
        self.layout = parse(Layout, layout, "layout")
        self.cell_ids, self.bin_size = self.layout.cell_ids, self.layout.bin_size
        readouts = 1 + self.layout.matched
        features = self.layout.features
        outputs = math.prod(self.layout.outputs)
        require_memory(
            8 * features * (4 * features + (50 if self.logistic else 6) * outputs)
            + 16 * outputs**2 * self.classes,
            f"A decoder from {features:,} counts to {outputs:,} outputs",
            "Lengthen model.window, or downsample the stimulus.",
        )
        self.weights = nn.Parameter(torch.zeros(readouts, features, outputs))
        self.bias = nn.Parameter(torch.zeros(readouts, outputs))
        self.register_buffer("prior", torch.zeros(outputs))
        self.register_buffer("ridges", torch.zeros(readouts))

    @property
    def filters(self) -> Float[np.ndarray, "lag cell ..."]:
        """The weights of the readout that was trained on intact responses."""
        return to_numpy(self.weights[0]).reshape(self.layout.lags, -1, *self.layout.outputs)

    @torch.no_grad()
    def decode(
        self, spikes: ArrayLike, shuffled: bool = False
    ) -> Float[np.ndarray, "trial sample ..."]:
        """The stimulus, or its probabilities, from (trial, time, cell) counts.

        A sample is decoded from the spikes that follow it, so the last ones of a trial are left
        out. `shuffled` picks the readout that was trained on shuffled responses.
        """
        counts, layout = Block(spikes).spikes, self.layout
        if counts.shape[2] != len(self.cell_ids) or not len(layout.starts(counts.shape[1])):
            raise RetinazooError(
                f"spikes has shape {counts.shape}. This decoder takes (trial, time, "
                f"{len(self.cell_ids)}), with {layout.lags * layout.window} bins or more."
            )
        if shuffled and not layout.matched:
            raise RetinazooError("This decoder was trained alone, on intact responses.")
        features = (
            torch.tensor(x.astype(float)).to(self.bias).flatten(1) for x in layout.counts(counts)
        )
        outputs = torch.stack([self.link(self(x, int(shuffled))) for x in features])
        return to_numpy(outputs.unflatten(2, layout.outputs))

    @property
    def classes(self) -> bool:
        return self.layout.target == "moment"

    def forward(self, features: Float[Tensor, "sample feature"], readout: int = 0) -> Tensor:
        return torch.addmm(self.bias[readout], features, self.weights[readout])

    def link(self, outputs: Tensor) -> Tensor:
        if not self.logistic:
            return outputs
        return outputs.softmax(dim=-1) if self.classes else outputs.sigmoid()

    def loss(self, outputs: Tensor, targets: Tensor) -> Float[Tensor, " sample"]:
        """Squared error or bits: per output, or per choice among classes."""
        if not self.logistic:
            return (outputs - targets).square().mean(dim=-1)
        bits = log_loss(outputs, targets, self.classes) / math.log(2)
        return bits if self.classes else bits / len(self.prior)

    def samples(self, data: Recording, seed: int | None = None) -> list[Samples]:
        """Training, validation and test. With a seed, each is shuffled within itself."""
        layout = self.layout
        found = [
            Samples(x, layout, self.bias)
            for x in parts(data, self.settings, layout.target, layout.matched)
        ]
        if seed is None:
            return found
        return [x.shuffled(derive_seed(seed, "shuffle", n)) for n, x in enumerate(found)]

    # What the harness calls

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
        return cls(settings, asdict(layout))

    def check_data(self, data: Recording) -> list[str]:
        same_bins = math.isclose(data.bin_size, self.bin_size, rel_tol=1e-6)
        if data.cell_ids != self.cell_ids or not same_bins:
            raise RetinazooError(
                f"This decoder takes the cells {listed(self.cell_ids)} in bins of "
                f"{self.bin_size:.6g} s, and the data has {listed(data.cell_ids)} in bins of "
                f"{data.bin_size:.6g} s."
            )
        train, _, test = found = self.samples(data)
        for one in found:
            if len(self.layout.starts(one.part.bins)) < 2:
                raise RetinazooError(
                    f"A part of {one.part.bins} bins is too short to decode from. Shorten "
                    "model.duration, or give longer trials."
                )
            if (outputs := one.targets(0, slice(1)).shape[1]) != len(self.prior):
                raise RetinazooError(
                    f"This decoder has {len(self.prior)} outputs, and the data {outputs}."
                )
        cautions = list(data.warnings)
        if self.layout.matched and len(test.part.trials) < 8:
            cautions.append(
                f"Only {len(test.part.trials)} repeats are held out, so the errors are rough, and "
                "shuffling leaves some noise correlation."
            )
        if self.layout.target == "position" and (movie := train.part.block.stimulus) is not None:
            blank = np.mean(np.equal(*_frame_ranges(movie)))
            if blank > 0.01:
                cautions.append(
                    f"{blank:.0%} of the frames are blank, and count as a position at the centre."
                )
        if not train.part.spikes.any():
            raise RetinazooError("The training data holds no spikes.")
        return cautions

    def stages(self, data: Recording, seed: int) -> list[Stage]:
        stages: list[Stage] = [DecoderStage("intact", self, 0, self.samples(data))]
        if self.layout.matched:
            stages.append(DecoderStage("shuffled", self, 1, self.samples(data, seed)))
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


class LinearDecoder(Decoder):
    name = "linear_decoder"
    summary = "Ridge regression from lagged spike counts to the stimulus."
    criteria = ("validation/r2",)
    headline = ("test/r2", "synergy/r2")
    logistic, targets = False, ("pixels", "position")


class LogisticDecoder(Decoder):
    name = "logistic_decoder"
    summary = (
        "Logistic regression from lagged spike counts to binary pixels, or to classes (Mahuas et "
        "al. 2024)."
    )
    criteria = ("validation/information_bits",)
    headline = ("test/accuracy", "test/information_bits")
    logistic, targets = True, ("pixels", "moment")
