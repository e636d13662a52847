"""Comparison of a spike model with held-out spikes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from jaxtyping import Float

from retinazoo.analysis.correlations import RunningMoments, covariances, rebin
from retinazoo.analysis.scores import defined_median, noise_ceiling, pearson, ratio
from retinazoo.analysis.stretch_scores import StretchScores
from retinazoo.data.splits import Part
from retinazoo.models.spiking.model import SpikeModel
from retinazoo.models.spiking.noise import observed
from retinazoo.models.spiking.spike_likelihood import SpikeLikelihood
from retinazoo.models.spiking.stretches import Stretches
from retinazoo.seeds import derive_seed
from retinazoo.simulator.network import Field

PerCell = Float[np.ndarray, " cell"]

_SIMULATED = {"test": (2**23, 60.0), "validation": (2**20, 10.0)}
"""How much stimulus a coupled model is simulated on: this many cell-bins, or seconds if more."""
_FEWEST_REPEATS = 50
_REPEATS_PER_RECORDED = 20  # so that simulation adds a twentieth to the noise of a correlation
_PIECE_CELL_BINS = 2**21


@dataclass(frozen=True)
class Comparison:
    """A model beside one part of a recording. Values that the data cannot define are NaN."""

    part: Part
    """What the PSTHs cover. For a coupled model, that is only the start of a very long part."""
    window: int
    """Bins per counting window."""
    field: Field
    """The field of the first stimulus, or of its start, from `lead` bins before the part."""
    lead: int
    data_psth: Float[np.ndarray, "window cell"]
    """Mean counts, with different stimuli end to end."""
    model_psth: Float[np.ndarray, "window cell"]
    drive: Float[np.ndarray, "window cell"]
    """The encoder's drive before any output nonlinearity, averaged in each window."""
    ceiling: PerCell
    reference_counts: PerCell
    """The mean count per window that the simulation should keep."""
    bits: PerCell
    spikes: PerCell
    capped: PerCell
    """How many of `spikes` fell where the model's rate was at its cap."""
    runaway: np.ndarray
    """By simulated repeat."""
    data_noise: Float[np.ndarray, "cell cell"] | None
    """Noise correlations by Eq. 2.7, if the part has repeats."""
    model_noise: Float[np.ndarray, "cell cell"] | None
    stretches: StretchScores

    @property
    def psth_r(self) -> PerCell:
        return pearson(self.data_psth, self.model_psth)

    @property
    def bits_per_spike(self) -> PerCell:
        return ratio(self.bits, self.spikes)

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of cells whose noise correlation is defined in both data and model."""
        if self.data_noise is None or self.model_noise is None:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        first, second = np.nonzero(np.triu(np.isfinite(self.data_noise + self.model_noise), 1))
        return first, second


def compare(model: SpikeModel, part: Part, seed: int, name: str = "test") -> Comparison:
    """Only what has no closed form is simulated, and only as often as its precision needs."""
    comparer = _Comparer(model, part, name)
    pieces = comparer.pieces()
    rest = comparer.unsimulated()
    with model.bar(f"scoring {name}", 100) as update:
        for index, piece in enumerate(pieces):

            def advance(share: float, index: int = index) -> None:
                update(round(100 * (index + share) / (len(pieces) + bool(rest))), "")

            comparer.add(piece, derive_seed(seed, index), advance)
        comparison = comparer.comparison(rest)
        update(100, "")
    return comparison


class _Comparer:
    def __init__(self, model: SpikeModel, part: Part, name: str) -> None:
        self._model, self._scoring = model, model.settings.scoring
        self._network, self._cells = model.network(), len(model.cell_ids)
        window = round(self._scoring.window / model.bin_size)
        self._window = window = int(np.clip(window, 1, max(part.bins // 4, 1)))
        self._whole = self._part = replace(part, stop=part.stop - part.bins % window)
        cell_bins, seconds = _SIMULATED[name]
        bins = max(cell_bins // self._cells, round(seconds / model.bin_size), 4 * window)
        self._simulated_bins = bins - bins % math.lcm(window, part.block.segment or 1) or part.bins
        if model.couplings and self._scoring.precision:
            self._part = self._whole.first(self._simulated_bins)
        self._lead = min(round(self._scoring.skip / model.bin_size), part.start)
        self._movie = model.movie_of(part.block)
        early = self._whole.first(self._simulated_bins)
        self._stretches = Stretches.of(self._whole, early, window, model.bin_size)
        self._likelihood = SpikeLikelihood(model, model.couplings, self._stretches)
        self._encoded = np.zeros(self._cells)
        self._psths: list[tuple[np.ndarray, ...]] = []
        self._field: Field | None = None
        self._runaway: list[np.ndarray] = []
        self._model_noise = np.eye(self._cells)

    def pieces(self) -> list[Part]:
        """A simulation needs its stimulus whole, and a closed form does not."""
        if self._model.couplings:
            return self._part.by_stimulus()
        return self._part.stretches(self._simulated_bins)

    def unsimulated(self) -> list[Part]:
        """What only the likelihood covers. A calibrated field would need simulation there too."""
        whole, part = self._whole, self._part
        later = [replace(part, start=part.stop, stop=whole.stop)]
        if len(part.trials) < len(whole.trials):
            later.append(replace(whole, trials=whole.trials[len(part.trials) :]))
        size = _PIECE_CELL_BINS // self._cells + 1
        return [] if self._model.calibrates else [x for one in later for x in one.stretches(size)]

    def add(self, piece: Part, seed: int, advance: Callable[[float], None]) -> None:
        model, window, lead = self._model, self._window, self._lead
        drive = model.drive(self._movie, piece.trials[0], piece.start - lead, piece.stop)
        field = model.field(drive)
        self._field = field if self._field is None else self._field
        self._likelihood.add(piece, field[lead:])
        advance(0.4)
        alone = self._network.counts_at(np.exp(model.log_intensity(drive[lead:]).clip(-60, 60)))
        self._encoded += alone.sum(axis=0) * len(piece.trials)
        psth = rebin(alone[None], window)[0]
        if model.couplings:
            psth = self._simulate(field, self._repeats(psth, piece), seed, advance)
        recorded = rebin(observed(piece.spikes, self._network.noise), window).mean(axis=0)
        by_window = drive[lead:].reshape(-1, window, self._cells).mean(axis=1, dtype=np.float32)
        self._psths.append((recorded, psth, by_window))
        advance(1.0)

    def _repeats(self, psth: np.ndarray, piece: Part) -> int:
        """Enough that the noise of a simulated PSTH lowers its correlation by `precision`."""
        most, precision = self._scoring.repeats, self._scoring.precision
        noise_over_signal = defined_median(ratio(psth.mean(axis=0), psth.var(axis=0))[:, None])[0]
        if not precision or not math.isfinite(noise_over_signal):
            return most
        for_pairs = _REPEATS_PER_RECORDED * len(piece.trials)
        for_psth = math.ceil(noise_over_signal / (2 * precision))
        return min(max(for_psth, for_pairs, _FEWEST_REPEATS), most)

    def _simulate(
        self, field: Field, repeats: int, seed: int, advance: Callable[[float], None]
    ) -> np.ndarray:
        repeated, windows = self._part.block.repeated, self._part.bins // self._window
        moments = RunningMoments(windows, self._cells, pairwise=repeated)
        options = {"skip": self._lead, "window": self._window, "threads": torch.get_num_threads()}
        for batch in self._network.stream(field, repeats, seed, **options):
            moments.add(batch.counts)
            self._runaway.append(batch.runaway)
            advance(0.4 + 0.6 * moments.repeats / repeats)
        if repeated:
            self._model_noise = moments.covariances().noise_share
        return moments.psth

    def comparison(self, unsimulated: list[Part]) -> Comparison:
        model, part, likelihood = self._model, self._part, self._likelihood
        reference = self._encoded if model.encodes_rates else likelihood.expected.copy()
        for piece in unsimulated:
            lead = min(self._lead, piece.start)
            drive = model.drive(self._movie, piece.trials[0], piece.start - lead, piece.stop)
            likelihood.add(piece, model.field(drive)[lead:])
        data_psth, model_psth, drive = map(np.concatenate, zip(*self._psths, strict=True))
        ceiling, data_noise = np.full(self._cells, np.nan), None
        noise = np.full((len(data_psth), 1), np.nan)
        if part.block.repeated:
            counts = rebin(observed(part.spikes, self._network.noise), self._window)
            ceiling, noise = noise_ceiling(counts), counts.var(axis=0, ddof=1) / len(counts)
            corrected = model.settings.drift_correction
            data_noise = covariances(counts, drift_correction=corrected).noise_share
        assert self._field is not None
        return Comparison(
            part=part,
            window=self._window,
            field=self._field,
            lead=self._lead,
            data_psth=data_psth,
            model_psth=model_psth,
            drive=drive,
            ceiling=ceiling,
            reference_counts=reference * self._window / (len(part.trials) * part.bins),
            bits=likelihood.bits(),
            spikes=likelihood.spikes,
            capped=likelihood.capped,
            runaway=np.concatenate(self._runaway or [np.zeros(1)]),
            data_noise=data_noise,
            model_noise=self._model_noise if part.block.repeated else None,
            stretches=self._stretch_scores(data_psth, model_psth, noise),
        )

    def _stretch_scores(
        self, data: np.ndarray, model: np.ndarray, noise: np.ndarray
    ) -> StretchScores:
        def sums(values: np.ndarray) -> np.ndarray:
            return self._stretches.sums(values, step=self._window) * np.ones(self._cells)

        bins, spikes, log_likelihood = self._likelihood.by_stretch
        return StretchScores(
            places=self._stretches.places,
            bernoulli=np.array(self._network.noise == "bernoulli"),
            bins=bins,
            spikes=spikes,
            log_likelihood=log_likelihood,
            windows=sums(np.ones((len(data), 1))),
            data=sums(data),
            model=sums(model),
            data_squares=sums(data**2),
            model_squares=sums(model**2),
            products=sums(data * model),
            noise=sums(noise),
        )
