"""The likelihood of couplings in repeats, which needs no stimulus."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from retinazoo.analysis.drift import runs_of
from retinazoo.data.splits import Part
from retinazoo.models.spiking.couplings.filters import CouplingFilters
from retinazoo.models.spiking.fitting.piecewise_likelihood import (
    CLOSED,
    FEWEST_ROWS,
    ROWS_AT_ONCE,
    ROWS_PER_FEATURE,
    PiecewiseLikelihood,
    sample_rows,
)
from retinazoo.models.spiking.noise import moments
from retinazoo.models.spiking.nonlinearity import log_intensity, slopes
from retinazoo.simulator.network import Noise

_LARGEST_FIELD = 200.0


class RepeatLikelihood(PiecewiseLikelihood):
    """The likelihood of couplings, given a free field in every bin (Mahuas 2024, section 3.5).

    Each field is set to its optimum, where the model's PSTH equals the data's, so the fields are
    not parameters and the stimulus need not be known.
    """

    couplings: CouplingFilters

    def __init__(
        self,
        part: Part,
        couplings: CouplingFilters,
        noise: Noise,
        least_pieces: int = 1,
        share: float = 1.0,
    ) -> None:
        """`share` is how much of all the data this part is."""
        bins = min(
            2**19 // (len(part.trials) * couplings.cells), math.ceil(part.bins / least_pieces)
        )
        bins = max(bins, 4 * couplings.lags)
        pieces = [
            Part(part.block, part.trials, start, min(start + bins, part.stop))
            for start in range(part.start, part.stop, bins)
        ]
        super().__init__(
            pieces, couplings, noise, couplings.weights.detach(), couplings.nonlinearity, True
        )
        self.part, self._share = part, share

    def _drive(self, i: int, weights: Tensor, cells: Tensor) -> Tensor:
        return self._past[i].drive(self.couplings.expand(weights, cells), cells).permute(2, 0, 1)

    def _free_field(
        self, drive: Tensor, closed: Tensor, counts: Tensor, logs: Tensor | None
    ) -> Float[Tensor, "cell 1 bin"]:
        spikes = counts.sum(dim=1, keepdim=True)
        allowed = torch.add(drive, closed, alpha=CLOSED)
        field = spikes.log() - allowed.logsumexp(dim=1, keepdim=True)
        if logs is not None:
            field = _bent_field(drive, closed, counts, field, logs, self.noise)
        elif self.noise == "bernoulli":
            field = _bernoulli_field(allowed, spikes, field)
        return field.clamp(min=CLOSED)

    def _hessian(self, row: int, cell: int, rng: np.random.Generator) -> Tensor:
        variance = torch.cat([piece[row] for piece in self._curvatures], dim=1).T
        drives = [piece[row] for piece in self._drives]
        drive = torch.cat(drives, dim=1).T if drives else variance
        size, trials = self.couplings.weights.shape[1] + self._bend_size, self.part.trials
        count = int(8 * self._share * max(FEWEST_ROWS, ROWS_PER_FEATURE * size)) // len(trials)
        chosen, inverse_chance = sample_rows(
            variance.sum(dim=1).cpu().numpy(), max(count, 200), rng
        )
        hessian = self._like.new_zeros(size, size)
        at_once = max(4 * ROWS_AT_ONCE // len(trials), 1)
        for start in range(0, len(chosen), at_once):
            bins = chosen[start : start + at_once]
            rows = self.couplings.features(
                self.part.block.spikes,
                cell,
                np.tile(trials, len(bins)),
                np.repeat(bins + self.part.start, len(trials)),
            ).view(len(bins), len(trials), -1)
            if self._bend_size:
                rows = self._with_bend_columns(rows, drive[torch.as_tensor(bins)], row)
            # A bin's field absorbs whatever its repeats have in common.
            weight = variance[torch.as_tensor(bins), :, None]
            rows = rows - (rows * weight).sum(dim=1, keepdim=True) / weight.sum(dim=1, keepdim=True)
            scale = torch.as_tensor(inverse_chance[start : start + at_once]).to(weight)
            rows = (rows * (weight * scale[:, None, None]).sqrt()).flatten(0, 1)
            hessian.addmm_(rows.T, rows)
        return hessian


class DriftingLikelihood:
    """A `RepeatLikelihood` in which each run of consecutive repeats has free fields of its own."""

    def __init__(
        self, part: Part, couplings: CouplingFilters, noise: Noise, least_pieces: int = 1
    ) -> None:
        runs = [replace(part, trials=part.trials[run]) for run in runs_of(len(part.trials))]
        each = math.ceil(least_pieces / len(runs))
        self._terms = [RepeatLikelihood(run, couplings, noise, each, 1 / len(runs)) for run in runs]
        self.bins = len(part.trials) * part.bins

    @property
    def gradients(self) -> list[Tensor]:
        return [gradient for term in self._terms for gradient in term.gradients]

    def evaluate(self, weights: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
        values, gradients = zip(*(x.evaluate(weights, cells) for x in self._terms), strict=True)
        return torch.stack(values).sum(dim=0), torch.stack(gradients).sum(dim=0)

    def hessians(self, rng: np.random.Generator) -> Tensor:
        return reduce(Tensor.add_, (term.hessians(rng) for term in self._terms))


def _bernoulli_field(drive: Tensor, spikes: Tensor, field: Tensor) -> Tensor:
    """Solve Σ sigmoid(drive + field) = spikes in each bin, from the Poisson solution below it.

    The sum is concave in exp(field), so Newton's method in that variable rises without overshoot.
    """
    for _ in range(40):
        mean = (drive + field).sigmoid()
        missing = (spikes - mean.sum(dim=1, keepdim=True)).clamp(min=0)
        if not (missing > 1e-5 * spikes).any():
            break
        slope = (mean * (1 - mean)).sum(dim=1, keepdim=True)
        field = field + (missing / slope.clamp(min=1e-9)).log1p()
    return field


def _bent_field(
    drive: Tensor, closed: Tensor, counts: Tensor, field: Tensor, logs: Tensor, noise: Noise
) -> Tensor:
    """Each bin's best field, by Fisher scoring from the exponential's `field`.

    A bin with more spikes than the nonlinearity's top allows stops at the largest field.
    """
    field = field.clone()
    cell, _, time = field.isfinite().nonzero().T
    for _ in range(60):
        bend_logs, now = logs[:, cell, 0], field[cell, :, time]
        total = drive[cell, :, time] + now
        allowed = torch.add(log_intensity(total, bend_logs), closed[cell, :, time], alpha=CLOSED)
        _, mean, variance = moments(allowed, noise)
        slope = slopes(total, bend_logs)[0]
        score = ((counts[cell, :, time] - mean) * slope).sum(dim=1, keepdim=True)
        step = score / (variance * slope.square()).sum(dim=1, keepdim=True).clamp(min=1e-20)
        reach = 2 + (now - bend_logs[0]).clamp(min=0) / 2
        new = (now + step.clamp(-reach, reach)).clamp(max=_LARGEST_FIELD)
        field[cell, :, time] = new
        moving = ((new - now) * score)[:, 0] > 100 * torch.finfo(drive.dtype).eps
        cell, time = cell[moving], time[moving]
        if not len(cell):
            break
    return field
