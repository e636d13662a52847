"""The likelihoods that Newton's method maximises, without a design matrix.

The drive is computed piece by piece from frames and spikes. Only the few thousand rows that a
Hessian samples are ever written out.
"""

from functools import partial

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from retinazoo.analysis.simulation import Noise
from retinazoo.data.splits import Part
from retinazoo.models.spiking.couplings import CouplingFilters, PastSpikes
from retinazoo.models.spiking.linear_encoder import LinearEncoder
from retinazoo.models.spiking.movie import Movie
from retinazoo.models.spiking.noise import moments, observed

_ROWS_PER_FEATURE = 12
_FEWEST_ROWS = 3000
_ROWS_AT_ONCE = 1024
_CLOSED = -1e4  # a drive whose exponential is exactly zero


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


class _PiecewiseLikelihood:
    """A sum over pieces of a part. Subclasses give the drive, and rows of the Hessian."""

    def __init__(
        self, pieces: list[Part], couplings: CouplingFilters | None, noise: Noise, like: Tensor
    ) -> None:
        self.pieces, self.couplings, self.noise, self._like = pieces, couplings, noise, like
        self._past = [PastSpikes.of_part(piece, couplings) for piece in pieces] if couplings else []
        self._counts, self._closed = [], []
        for i, piece in enumerate(pieces):
            counts = torch.from_numpy(observed(piece.spikes, noise)).to(like.device)
            if couplings:
                counts = counts * ~self._past[i].refractory
                self._closed.append(self._past[i].refractory.permute(2, 0, 1).contiguous())
            self._counts.append(counts.permute(2, 0, 1).contiguous())
        self._variances: list[Tensor] = []

    def _drive(self, i: int, weights: Tensor, cells: Tensor) -> Float[Tensor, "cell trial bin"]:
        raise NotImplementedError

    def _complete(self, drive: Tensor, counts: Tensor) -> Tensor:
        """Add any part of the drive that is not a function of the weights alone."""
        return drive

    def _hessian(self, row: int, cell: int, rng: np.random.Generator) -> Tensor:
        raise NotImplementedError

    def evaluate(self, weights: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
        value = weights.new_zeros(len(weights))
        gradient = torch.zeros_like(weights)
        self._cells, self._variances = cells.tolist(), []
        cells = cells.to(self._like.device)
        weights = weights.detach().to(self._like).requires_grad_()
        for i in range(len(self.pieces)):
            with torch.enable_grad():
                linear = self._drive(i, weights, cells)
            counts = self._counts[i].index_select(0, cells).to(linear)
            drive = linear.detach()
            if self.couplings:
                drive = torch.add(drive, self._closed[i].index_select(0, cells), alpha=_CLOSED)
            drive = self._complete(drive, counts)
            partition, mean, variance = moments(drive, self.noise)
            value += torch.addcmul(partition, counts, drive, value=-1).sum(dim=(1, 2)).cpu()
            gradient += torch.autograd.grad(linear, weights, mean - counts)[0].cpu()
            self._variances.append(variance)
        return value, gradient

    def hessians(self, rng: np.random.Generator) -> Tensor:
        with torch.no_grad():
            found = [self._hessian(row, cell, rng).cpu() for row, cell in enumerate(self._cells)]
        return torch.stack(found).double()


class StimulusLikelihood(_PiecewiseLikelihood):
    """The likelihood of a linear encoder (Mahuas 2024, Eq. 2.39).

    Weights are the encoder's, then its bias, then, if `joint`, those of `couplings`. Couplings
    that are not joint act as they stand. Refractory bins are left out.
    """

    def __init__(
        self,
        part: Part,
        movie: Movie,
        encoder: LinearEncoder,
        couplings: CouplingFilters | None,
        joint: bool,
        noise: Noise,
    ) -> None:
        pieces = part.pieces(movie.piece_bins(len(encoder.bias)))
        super().__init__(pieces, couplings, noise, encoder.bias.detach())
        self.part, self.movie, self.encoder, self.joint = part, movie, encoder, joint
        self._bias_at = encoder.weights[0].numel()
        self._size = self._bias_at + 1 + (couplings.weights.shape[1] if couplings and joint else 0)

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
        return drive + self._past[i].drive(filters).permute(2, 0, 1)

    def _features(
        self, cell: int, trials: np.ndarray, times: np.ndarray
    ) -> Float[Tensor, "row feature"]:
        """Rows of `cell`'s design matrix, at `times` sorted by their place within a step."""
        encoder = self.encoder
        steps, phases = np.divmod(times, encoder.step)
        past = steps[:, None] + np.arange(-encoder.context, 1)
        frames = self.movie.take(trials, past, encoder.pixels[cell].cpu().numpy())
        groups = frames.mT.contiguous().split(np.bincount(phases, minlength=encoder.step).tolist())
        kernels = encoder.kernels(encoder.context, 1)
        filtered = torch.cat(
            [group @ kernel for group, kernel in zip(groups, kernels, strict=True)]
        )
        columns = [filtered.flatten(1), frames.new_ones(len(times), 1)]
        if self.couplings and self.joint:
            columns.append(self.couplings.features(self.part.block.spikes, cell, trials, times))
        return torch.cat(columns, dim=1)

    def _hessian(self, row: int, cell: int, rng: np.random.Generator) -> Tensor:
        variance = torch.cat([piece[row].flatten() for piece in self._variances]).cpu().numpy()
        count = max(_FEWEST_ROWS, _ROWS_PER_FEATURE * self._size)
        chosen, inverse_chance = _sample(variance, count, rng)
        order = np.argsort((chosen % self.part.bins + self.part.start) % self.movie.step)
        scale = torch.as_tensor(np.sqrt(variance[chosen] * inverse_chance)[order]).to(self._like)
        trials, times = np.divmod(chosen[order], self.part.bins)
        trials, times = self.part.trials[trials], times + self.part.start
        hessian = self._like.new_zeros(self._size, self._size)
        for start in range(0, len(chosen), _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            rows = self._features(cell, trials[some], times[some]).mul_(scale[some, None])
            hessian.addmm_(rows.T, rows)
        return hessian


class RepeatLikelihood(_PiecewiseLikelihood):
    """The likelihood of couplings, given a free field in every bin (Mahuas 2024, section 3.5).

    Each field is set to its optimum, where the model's PSTH equals the data's, so the fields are
    not parameters and the stimulus need not be known.
    """

    couplings: CouplingFilters

    def __init__(self, part: Part, couplings: CouplingFilters, noise: Noise) -> None:
        bins = max(2**19 // (len(part.trials) * couplings.cells), 4 * couplings.lags)
        pieces = [
            Part(part.block, part.trials, start, min(start + bins, part.stop))
            for start in range(part.start, part.stop, bins)
        ]
        super().__init__(pieces, couplings, noise, couplings.weights.detach())
        self.part = part

    def _drive(self, i: int, weights: Tensor, cells: Tensor) -> Tensor:
        return self._past[i].drive(self.couplings.expand(weights, cells)).permute(2, 0, 1)

    def _complete(self, drive: Tensor, counts: Tensor) -> Tensor:
        spikes = counts.sum(dim=1, keepdim=True)
        field = spikes.log() - drive.logsumexp(dim=1, keepdim=True)
        if self.noise == "bernoulli":
            field = _bernoulli_field(drive, spikes, field)
        return drive + field.clamp(min=_CLOSED)

    def _hessian(self, row: int, cell: int, rng: np.random.Generator) -> Tensor:
        variance = torch.cat([piece[row] for piece in self._variances], dim=1).T
        size, trials = self.couplings.weights.shape[1], self.part.trials
        count = 8 * max(_FEWEST_ROWS, _ROWS_PER_FEATURE * size) // len(trials)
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
            ).view(len(bins), len(trials), size)
            # A bin's field absorbs whatever its repeats have in common.
            weight = variance[torch.as_tensor(bins), :, None]
            rows = rows - (rows * weight).sum(dim=1, keepdim=True) / weight.sum(dim=1, keepdim=True)
            scale = torch.as_tensor(inverse_chance[start : start + at_once]).to(weight)
            rows = (rows * (weight * scale[:, None, None]).sqrt()).flatten(0, 1)
            hessian.addmm_(rows.T, rows)
        return hessian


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
