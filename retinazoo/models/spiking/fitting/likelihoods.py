"""The likelihoods that Newton's method maximises, without a design matrix.

The drive is computed piece by piece from frames and spikes. Only the few thousand rows that a
Hessian samples are ever written out. Under a softplus or saturating nonlinearity, the Hessian is
its expected value (Fisher scoring), which is never indefinite.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from retinazoo.analysis.drift import runs_of
from retinazoo.data.splits import Part
from retinazoo.models.spiking.couplings.filters import CouplingFilters
from retinazoo.models.spiking.couplings.past_spikes import PastSpikes
from retinazoo.models.spiking.encoders.linear import LinearEncoder
from retinazoo.models.spiking.encoders.movie import Movie
from retinazoo.models.spiking.noise import moments, observed
from retinazoo.models.spiking.nonlinearity import Nonlinearity, log_intensity, slopes
from retinazoo.simulator.network import Noise

T = TypeVar("T")

_ROWS_PER_FEATURE = 12
_FEWEST_ROWS = 3000
_ROWS_AT_ONCE = 1024
_CLOSED = -1e4  # a drive whose exponential is exactly zero
_LARGEST_FIELD = 200.0


def _sample(weights: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """About `count` indices, drawn systematically in proportion to `weights`, and the inverse of
    each one's chance. Heavy entries are taken for certain.
    """
    if np.count_nonzero(weights) <= count:
        chosen = np.flatnonzero(weights)
        return chosen, np.ones(len(chosen))
    total = weights.sum(dtype=np.float64)
    ladder = np.minimum(weights, total / count).cumsum(dtype=np.float64)
    rungs = np.arange(rng.random(), ladder[-1] * count / total) * total / count
    chosen = np.searchsorted(ladder, rungs).clip(max=len(weights) - 1)
    return chosen, np.maximum(total / count / weights[chosen], 1)


def _side_by_side(work: Callable[[int], T], count: int) -> list[T]:
    """`work(i)` for each i. PyTorch's threads each take whole items, too small to share well."""
    threads = torch.get_num_threads()
    workers = min(threads, count)
    if workers < 2:
        return [work(i) for i in range(count)]
    torch.set_num_threads(threads // workers)
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(work, range(count)))
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)


class _Term(NamedTuple):
    """One piece's share of a likelihood."""

    value: Float[Tensor, " cell"]
    gradient: Float[Tensor, "cell feature"]
    curvature: Float[Tensor, "cell trial bin"]
    drive: Float[Tensor, "cell trial bin"] | None


class _PiecewiseLikelihood:
    """A sum over pieces of a part. Subclasses give the drive, and rows of the Hessian.

    If `learns_bend`, the weights end with those of `nonlinearity`.
    """

    def __init__(
        self,
        pieces: list[Part],
        couplings: CouplingFilters | None,
        noise: Noise,
        like: Tensor,
        nonlinearity: Nonlinearity | None,
        learns_bend: bool,
    ) -> None:
        self.pieces, self.couplings, self.noise, self._like = pieces, couplings, noise, like
        self._nonlinearity = nonlinearity
        self._bend_size = nonlinearity.size if nonlinearity and learns_bend else 0
        self._past = [PastSpikes.of_part(piece, couplings) for piece in pieces] if couplings else []
        self._counts, self._closed = [], []
        for i, piece in enumerate(pieces):
            counts = torch.from_numpy(observed(piece.spikes, noise)).to(like.device)
            if couplings:
                counts = counts * ~self._past[i].refractory
                self._closed.append(self._past[i].refractory.permute(2, 0, 1).contiguous())
            self._counts.append(counts.permute(2, 0, 1).contiguous())
        # What the last evaluation leaves for the Hessians, by piece, as (cell, trial, bin).
        self._curvatures: list[Tensor] = []
        self._drives: list[Tensor] = []
        self.gradients: list[Float[Tensor, "cell feature"]] = []
        """Of the last evaluation, by piece."""
        self.bins = sum(len(piece.trials) * piece.bins for piece in pieces)
        self._last: tuple[Tensor, Tensor, Tensor, Tensor] | None = None

    def _drive(self, i: int, weights: Tensor, cells: Tensor) -> Float[Tensor, "cell trial bin"]:
        raise NotImplementedError

    def _free_field(
        self, drive: Tensor, closed: Tensor, counts: Tensor, logs: Tensor | None
    ) -> Tensor | None:
        """Any part of the drive that is not a function of the weights alone."""
        return None

    def _hessian(self, row: int, cell: int, rng: np.random.Generator) -> Tensor:
        raise NotImplementedError

    def _bend_logs(self, weights: Tensor, cells: Tensor) -> Float[Tensor, "log cell 1 1"] | None:
        if self._nonlinearity is None:
            return None
        fixed = self._nonlinearity.weights.detach()[cells]
        bend = weights[:, -self._bend_size :] if self._bend_size else fixed
        return (self._nonlinearity.origins[cells] + bend).T[:, :, None, None]

    def evaluate(self, weights: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
        if self._last and torch.equal(self._last[0], cells) and torch.equal(self._last[1], weights):
            return self._last[2:]  # a round begins where the one before ended
        self._cells, self._curvatures, self._drives = cells.tolist(), [], []
        local, on_device = weights.detach().to(self._like), cells.to(self._like.device)
        self._logs = self._bend_logs(local, on_device)
        terms = _side_by_side(lambda i: self._term(i, local, on_device), len(self.pieces))
        self._curvatures = [term.curvature for term in terms]
        self.gradients = [term.gradient for term in terms]
        self._drives = [term.drive for term in terms if term.drive is not None]
        value, gradient = weights.new_zeros(len(weights)), torch.zeros_like(weights)
        for term in terms:
            value += term.value
            gradient += term.gradient
        self._last = cells.clone(), weights.clone(), value, gradient
        return value, gradient

    def _term(self, i: int, weights: Tensor, cells: Tensor) -> _Term:
        weights = weights.detach().requires_grad_()
        counts = self._counts[i].index_select(0, cells).to(self._like)
        closed = self._closed[i].index_select(0, cells) if self.couplings else counts.new_zeros(1)
        with torch.enable_grad():
            drive = self._drive(i, weights[:, : weights.shape[1] - self._bend_size], cells)
            field = self._free_field(drive.detach(), closed, counts, self._logs)
            drive = drive if field is None else drive + field
            logs = self._bend_logs(weights, cells)
            predicted = drive if logs is None else log_intensity(drive, logs)
        allowed = torch.add(predicted.detach(), closed, alpha=_CLOSED)
        partition, mean, curvature = moments(allowed, self.noise)
        value = torch.addcmul(partition, counts, allowed, value=-1).sum(dim=(1, 2)).cpu()
        gradient = torch.autograd.grad(predicted, weights, mean - counts)[0].cpu()
        if self._logs is None:
            return _Term(value, gradient, curvature, None)
        slope = slopes(drive.detach(), self._logs)[0]
        return _Term(value, gradient, curvature * slope.square(), drive.detach())

    def _with_bend_columns(self, rows: Tensor, drive: Tensor, row: int) -> Tensor:
        """Add the features of the nonlinearity's weights, in units of the drive."""
        assert self._logs is not None
        by_drive, by_logs = slopes(drive, self._logs[:, row, 0, 0])
        return torch.cat([rows, torch.stack(by_logs, dim=-1) / by_drive[..., None]], dim=-1)

    def hessians(self, rng: np.random.Generator) -> Tensor:
        streams = rng.spawn(len(self._cells))

        @torch.no_grad()
        def of_row(row: int) -> Tensor:
            return self._hessian(row, self._cells[row], streams[row]).cpu()

        return torch.stack(_side_by_side(of_row, len(self._cells))).double()


class StimulusLikelihood(_PiecewiseLikelihood):
    """The likelihood of a linear encoder (Mahuas 2024, Eq. 2.39).

    Weights are the encoder's, then its bias, then, if `joint`, those of `couplings`, then those of
    any `nonlinearity`. Couplings that are not joint act as they stand, and so does their
    nonlinearity. Refractory bins are left out.
    """

    def __init__(
        self,
        part: Part,
        movie: Movie,
        encoder: LinearEncoder,
        couplings: CouplingFilters | None,
        joint: bool,
        noise: Noise,
        nonlinearity: Nonlinearity | None,
        least_pieces: int = 1,
    ) -> None:
        longest = math.ceil(len(part.trials) * part.bins / least_pieces)
        pieces = part.pieces(min(movie.piece_bins(len(encoder.bias)), longest))
        learns_bend = joint or couplings is None
        super().__init__(pieces, couplings, noise, encoder.bias.detach(), nonlinearity, learns_bend)
        self.part, self.movie, self.encoder, self.joint = part, movie, encoder, joint
        self._bias_at = encoder.weights[0].numel()
        self._size = self._bias_at + 1 + (couplings.weights.shape[1] if couplings and joint else 0)
        self._size += self._bend_size

    def _drive(self, i: int, weights: Tensor, cells: Tensor) -> Tensor:
        encoder, piece = self.encoder, self.pieces[i]
        encode = partial(
            encoder.with_weights,
            weights=weights[:, : self._bias_at].unflatten(1, encoder.weights.shape[1:]),
            bias=weights[:, self._bias_at],
            cells=cells,
        )
        drive = self.movie.drive(encode, encoder.context, piece.trials, piece.start, piece.stop)
        drive = drive.permute(2, 0, 1)
        if self.couplings is None:
            return drive
        fixed = self.couplings.weights.detach()[cells]
        filters = self.couplings.expand(
            weights[:, self._bias_at + 1 :] if self.joint else fixed, cells
        )
        return drive + self._past[i].drive(filters, cells).permute(2, 0, 1)

    def _features(
        self, cell: int, trials: np.ndarray, times: np.ndarray
    ) -> Float[Tensor, "row feature"]:
        """Rows of `cell`'s design matrix, at `times` sorted by their place within a step."""
        encoder = self.encoder
        steps, phases = np.divmod(times, encoder.step)
        past = steps[:, None] + np.arange(-encoder.context, 1)
        frames = self.movie.take(trials, past, encoder.pixels[cell].cpu().numpy())
        groups = frames.split(np.bincount(phases, minlength=encoder.step).tolist())
        kernels = encoder.kernels(encoder.context, 1)
        filtered = torch.cat(
            [(kernel.T @ group).mT for group, kernel in zip(groups, kernels, strict=True)]
        )
        columns = [filtered.flatten(1), frames.new_ones(len(times), 1)]
        if self.couplings and self.joint:
            columns.append(self.couplings.features(self.part.block.spikes, cell, trials, times))
        return torch.cat(columns, dim=1)

    def _hessian(self, row: int, cell: int, rng: np.random.Generator) -> Tensor:
        variance = torch.cat([piece[row].flatten() for piece in self._curvatures]).cpu().numpy()
        count = max(_FEWEST_ROWS, _ROWS_PER_FEATURE * self._size)
        chosen, inverse_chance = _sample(variance, count, rng)
        order = np.argsort((chosen % self.part.bins + self.part.start) % self.movie.step)
        scale = torch.as_tensor(np.sqrt(variance[chosen] * inverse_chance)[order]).to(self._like)
        trials, times = np.divmod(chosen[order], self.part.bins)
        trials, times = self.part.trials[trials], times + self.part.start
        hessian = self._like.new_zeros(self._size, self._size)
        drives = [piece[row].flatten() for piece in self._drives]
        drive = torch.cat(drives)[torch.as_tensor(chosen[order])] if drives else scale
        for start in range(0, len(chosen), _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            rows = self._features(cell, trials[some], times[some])
            rows = self._with_bend_columns(rows, drive[some], row) if self._bend_size else rows
            rows.mul_(scale[some, None])
            hessian.addmm_(rows.T, rows)
        return hessian


class RepeatLikelihood(_PiecewiseLikelihood):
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
        allowed = torch.add(drive, closed, alpha=_CLOSED)
        field = spikes.log() - allowed.logsumexp(dim=1, keepdim=True)
        if logs is not None:
            field = _bent_field(drive, closed, counts, field, logs, self.noise)
        elif self.noise == "bernoulli":
            field = _bernoulli_field(allowed, spikes, field)
        return field.clamp(min=_CLOSED)

    def _hessian(self, row: int, cell: int, rng: np.random.Generator) -> Tensor:
        variance = torch.cat([piece[row] for piece in self._curvatures], dim=1).T
        drives = [piece[row] for piece in self._drives]
        drive = torch.cat(drives, dim=1).T if drives else variance
        size, trials = self.couplings.weights.shape[1] + self._bend_size, self.part.trials
        count = int(8 * self._share * max(_FEWEST_ROWS, _ROWS_PER_FEATURE * size)) // len(trials)
        chosen, inverse_chance = _sample(variance.sum(dim=1).cpu().numpy(), max(count, 200), rng)
        hessian = self._like.new_zeros(size, size)
        at_once = max(4 * _ROWS_AT_ONCE // len(trials), 1)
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
        allowed = torch.add(log_intensity(total, bend_logs), closed[cell, :, time], alpha=_CLOSED)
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
