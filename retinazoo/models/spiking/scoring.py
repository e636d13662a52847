"""Comparison of a spike model with held-out spikes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import torch
from jaxtyping import Float
from scipy.special import xlogy

from retinazoo.analysis.correlations import RunningMoments, covariances, rebin
from retinazoo.analysis.scores import noise_ceiling, pearson, ratio
from retinazoo.analysis.simulation import Field, Network
from retinazoo.data.splits import Part
from retinazoo.models.base import to_numpy
from retinazoo.models.spiking.couplings import CouplingFilters, PastSpikes
from retinazoo.models.spiking.noise import observed
from retinazoo.seeds import derive_seed

if TYPE_CHECKING:
    from retinazoo.models.spiking.model import SpikeModel

PerCell = Float[np.ndarray, " cell"]

_VIOLATION = np.log(1e-3)  # drive in refractory bins, where real data holds a few spikes


class SpikeLikelihood:
    """Sums the log-likelihood of recorded spikes, each bin given the recorded bins before it."""

    def __init__(self, network: Network, couplings: CouplingFilters | None) -> None:
        self._network, self._couplings = network, couplings
        self._bins = 0
        self._total, self.spikes, self.expected, self.capped = np.zeros((4, len(network.filters)))

    def add(self, part: Part, field: Field) -> None:
        """Add trials that share the `field` of their bins."""
        noise = self._network.noise
        for piece in part.pieces(2**20 // field.shape[1]):
            counts = observed(piece.spikes, noise)
            drive = field[piece.start - part.start : piece.stop - part.start]
            if self._couplings:
                past = PastSpikes.of_part(piece, self._couplings)
                drive = drive + to_numpy(past.drive(self._couplings.filters().detach()))
                drive += _VIOLATION * past.refractory.cpu().numpy()
            mean = np.broadcast_to(self._network.expected_counts(drive), counts.shape)
            self._total += self._log_likelihood(counts, mean, 1).sum(axis=(0, 1))
            self.spikes += counts.sum(axis=(0, 1))
            self.expected += mean.sum(axis=(0, 1))
            self.capped += (counts * (drive > np.log(self._network.ceiling))).sum(axis=(0, 1))
            self._bins += counts.shape[0] * counts.shape[1]

    def _log_likelihood(self, counts: np.ndarray, mean: np.ndarray, bins: int) -> np.ndarray:
        if self._network.noise == "bernoulli":
            return xlogy(counts, mean) + xlogy(bins - counts, 1 - mean)
        return xlogy(counts, mean) - bins * mean

    def bits(self) -> PerCell:
        """The gain over a constant rate, set to each cell's mean in these same bins."""
        constant = self._log_likelihood(self.spikes, self.spikes / self._bins, self._bins)
        return (self._total - constant) / np.log(2)


@dataclass(frozen=True)
class Comparison:
    """A model beside one part of a recording. Values that the data cannot define are NaN."""

    part: Part
    window: int
    """Bins per counting window."""
    field: Field
    """The field of the first stimulus, from `lead` bins before the part."""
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


def compare(model: "SpikeModel", part: Part, seed: int) -> Comparison:
    scoring, network = model.settings.scoring, model.network()
    window = int(np.clip(round(scoring.window / model.bin_size), 1, max(part.bins // 4, 1)))
    part = replace(part, stop=part.stop - part.bins % window)
    lead = min(round(scoring.skip / model.bin_size), part.start)
    movie = model.movie(part.block.stimulus)
    likelihood = SpikeLikelihood(network, model.couplings)
    cells = len(model.cell_ids)
    encoded = np.zeros(cells)
    data_psth, model_psth, drives, runaway = [], [], [], []
    for index, shown in enumerate(part.by_stimulus()):
        drive = model.drive(movie, shown.trials[0], part.start - lead, part.stop)
        field = model.field(drive)
        if index == 0:
            first_field = field
        likelihood.add(shown, field[lead:])
        encoded += network.expected_counts(drive[lead:]).sum(axis=0) * len(shown.trials)
        simulated = RunningMoments(part.bins // window, cells, pairwise=part.block.repeated)
        for batch in network.stream(
            field,
            scoring.repeats,
            derive_seed(seed, index),
            skip=lead,
            window=window,
            threads=torch.get_num_threads(),
        ):
            simulated.add(batch.counts)
            runaway.append(batch.runaway)
        counts = rebin(observed(shown.spikes, network.noise), window)
        data_psth.append(counts.mean(axis=0))
        model_psth.append(simulated.psth)
        drives.append(drive[lead:].reshape(-1, window, cells).mean(axis=1))

    repeated = part.block.repeated
    reference = encoded if model.encodes_rates else likelihood.expected
    return Comparison(
        part=part,
        window=window,
        field=first_field,
        lead=lead,
        data_psth=np.concatenate(data_psth),
        model_psth=np.concatenate(model_psth),
        drive=np.concatenate(drives),
        ceiling=noise_ceiling(counts) if repeated else np.full(cells, np.nan),
        reference_counts=reference * window / (len(part.trials) * part.bins),
        bits=likelihood.bits(),
        spikes=likelihood.spikes,
        capped=likelihood.capped,
        runaway=np.concatenate(runaway),
        data_noise=covariances(counts).noise_share if repeated else None,
        model_noise=simulated.covariances().noise_share if repeated else None,
    )
