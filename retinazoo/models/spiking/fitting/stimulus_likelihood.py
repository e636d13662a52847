"""The likelihood of spikes given the stimulus, for the plain linear encoder."""

import math
from functools import partial

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from retinazoo.data.splits import Part
from retinazoo.models.spiking.couplings.filters import CouplingFilters
from retinazoo.models.spiking.encoders.linear import LinearEncoder
from retinazoo.models.spiking.encoders.movie import Movie
from retinazoo.models.spiking.fitting.piecewise_likelihood import (
    FEWEST_ROWS,
    ROWS_AT_ONCE,
    ROWS_PER_FEATURE,
    PiecewiseLikelihood,
    sample_rows,
)
from retinazoo.models.spiking.nonlinearity import Nonlinearity
from retinazoo.simulator.network import Noise


class StimulusLikelihood(PiecewiseLikelihood):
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
        count = max(FEWEST_ROWS, ROWS_PER_FEATURE * self._size)
        chosen, inverse_chance = sample_rows(variance, count, rng)
        order = np.argsort((chosen % self.part.bins + self.part.start) % self.movie.step)
        scale = torch.as_tensor(np.sqrt(variance[chosen] * inverse_chance)[order]).to(self._like)
        trials, times = np.divmod(chosen[order], self.part.bins)
        trials, times = self.part.trials[trials], times + self.part.start
        hessian = self._like.new_zeros(self._size, self._size)
        drives = [piece[row].flatten() for piece in self._drives]
        drive = torch.cat(drives)[torch.as_tensor(chosen[order])] if drives else scale
        for start in range(0, len(chosen), ROWS_AT_ONCE):
            some = slice(start, start + ROWS_AT_ONCE)
            rows = self._features(cell, trials[some], times[some])
            rows = self._with_bend_columns(rows, drive[some], row) if self._bend_size else rows
            rows.mul_(scale[some, None])
            hessian.addmm_(rows.T, rows)
        return hessian
