"""Coupling and spike-history filters (Mahuas 2024, Eq. 3.2)."""

from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from retinazoo.analysis.refractory import refractory_bins
from retinazoo.data.splits import Part
from retinazoo.models.spiking.settings import Couplings, Layout


class CouplingFilters(nn.Module):
    """How each spike changes the later drive of its own cell and of all others.

    A cell's row of `weights` holds (source, coupling function), then its history functions. Its
    own entries among the sources have no effect.
    """

    basis: Float[Tensor, "lag function"]
    history_basis: Float[Tensor, "lag function"]
    refractory_periods: Int[Tensor, " cell"]

    def __init__(self, settings: Couplings, layout: Layout) -> None:
        super().__init__()
        self.settings = settings
        self.cells = len(layout.cell_ids)
        bases = {
            "basis": settings.basis.sample(layout.bin_size),
            "history_basis": settings.history_basis.sample(layout.bin_size),
        }
        self.lags = max(len(basis) for basis in bases.values())
        for name, basis in bases.items():
            padded = np.pad(basis, ((0, self.lags - len(basis)), (0, 0)))
            self.register_buffer(name, torch.tensor(padded).float())
        self.register_buffer("refractory_periods", torch.ones(self.cells, dtype=torch.int64))
        self.coupling_size = self.cells * self.basis.shape[1]
        size = self.coupling_size + self.history_basis.shape[1]
        self.weights = nn.Parameter(torch.zeros(self.cells, size))

    @property
    def lead(self) -> int:
        """How many bins a spike can affect."""
        return max(self.lags, int(self.refractory_periods.max()))

    def filters(self) -> Float[Tensor, "target source lag"]:
        """Lags run from 1. History filters are on the diagonal."""
        return self.expand(self.weights, torch.arange(self.cells, device=self.weights.device))

    def expand(self, weights: Tensor, cells: Tensor) -> Float[Tensor, "target source lag"]:
        """`filters` for some cells, under other weights."""
        coupling = weights[:, : self.coupling_size].unflatten(1, (self.cells, -1)) @ self.basis.T
        history = weights[:, self.coupling_size :] @ self.history_basis.T
        lags = torch.arange(1, self.lags + 1, device=weights.device)
        history = history * (lags >= self.refractory_periods[cells, None])
        own = cells[:, None] == torch.arange(self.cells, device=weights.device)
        return torch.where(own[:, :, None], history[:, None], coupling)

    def features(
        self, spikes: np.ndarray, cell: int, trials: np.ndarray, times: np.ndarray
    ) -> Float[Tensor, "row feature"]:
        """Rows of `cell`'s design matrix, at bins where it is not refractory."""
        past = times[:, None] - np.arange(1, self.lags + 1)
        bins = trials[:, None] * spikes.shape[1] + past.clip(0)
        counts = spikes.reshape(-1, self.cells).take(bins, axis=0)
        counts[past < 0] = 0
        lagged = torch.from_numpy(counts).to(self.basis).mT.contiguous()
        coupling = lagged @ self.basis
        coupling[:, cell] = 0
        return torch.cat([coupling.flatten(1), lagged[:, cell] @ self.history_basis], dim=1)


class PastSpikes:
    """The recorded spikes that act on some bins. Its cost grows with their number.

    `spikes` is (trial, bin, cell), and its first `couplings.lead` bins come before those bins.
    """

    def __init__(self, spikes: np.ndarray, couplings: CouplingFilters) -> None:
        lags, lead, device = couplings.lags, couplings.lead, couplings.weights.device
        periods = couplings.refractory_periods.cpu().numpy()
        closed = refractory_bins(spikes, periods)[:, lead:]
        self.refractory = torch.from_numpy(closed).to(device)
        """(trial, bin, cell)"""
        self._lags, self._cells = lags, couplings.cells

        # Number the bins of all trials in one sequence, each trial with its lead.
        flat = spikes[:, lead - lags :].ravel()
        events = np.flatnonzero(flat > 0)
        times, sources = np.divmod(np.repeat(events, flat[events]), self._cells)
        length = spikes.shape[1] - lead + lags
        before = np.concatenate([[0], np.bincount(times, minlength=len(spikes) * length).cumsum()])
        bins = (np.arange(len(spikes))[:, None] * length + np.arange(lags, length)).ravel()
        first, sizes = before[bins - lags], before[bins] - before[bins - lags]
        offsets = sizes.cumsum() - sizes
        spike = np.arange(sizes.sum()) + np.repeat(first - offsets, sizes)
        taps = (sources * lags - times - 1)[spike] + np.repeat(bins, sizes)
        self._taps = torch.as_tensor(taps, dtype=torch.int32, device=device)
        self._offsets = torch.as_tensor(offsets, dtype=torch.int32, device=device)
        order = np.argsort(sources, kind="stable")
        self._times = torch.as_tensor(times[order], device=device)
        starts = np.searchsorted(sources[order], np.arange(self._cells))
        self._source_starts = torch.as_tensor(starts, device=device)

    @classmethod
    def of_part(cls, part: Part, couplings: CouplingFilters) -> "PastSpikes":
        return cls(part.spikes_with_lead(couplings.lead), couplings)

    def drive(
        self, filters: Float[Tensor, "target source lag"]
    ) -> Float[Tensor, "trial bin target"]:
        return _FilterSpikes.apply(filters, self)

    def _convolve(self, filters: Tensor) -> Tensor:
        table = filters.flatten(1).T.contiguous()
        drive = embedding_bag(self._taps, table, self._offsets, mode="sum")
        return drive.view(*self.refractory.shape[:2], len(filters))

    def _correlate(self, signal: Float[Tensor, "trial bin target"]) -> Tensor:
        """The adjoint of `_convolve`: each source's sum of `signal` after its spikes."""
        trials, bins, targets = signal.shape
        length = trials * (bins + self._lags)
        padded = signal.new_zeros(length + self._lags, targets)
        padded[:length].view(trials, -1, targets)[:, self._lags :] = signal
        after = self._times + torch.arange(1, self._lags + 1, device=signal.device)[:, None]
        starts = torch.arange(self._lags, device=signal.device)[:, None] * len(self._times)
        bags = (starts + self._source_starts).flatten()
        sums = embedding_bag(after.flatten(), padded, bags, mode="sum")
        return sums.view(self._lags, self._cells, targets).permute(2, 1, 0)


class _FilterSpikes(torch.autograd.Function):
    """`embedding_bag`'s own backward pass sorts its indices at every call."""

    @staticmethod
    def forward(ctx: Any, filters: Tensor, past: PastSpikes) -> Tensor:
        ctx.past = past
        return past._convolve(filters.detach())

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return ctx.past._correlate(gradient), None
