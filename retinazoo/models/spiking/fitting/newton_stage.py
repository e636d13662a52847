"""The stages that fit linear filters, by Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

from retinazoo.data.splits import Part
from retinazoo.errors import listed
from retinazoo.models.base import Epoch, Stage
from retinazoo.models.spiking.bases import laplacian
from retinazoo.models.spiking.couplings.filters import CouplingFilters
from retinazoo.models.spiking.encoders.linear import LinearEncoder
from retinazoo.models.spiking.fitting.newton import Likelihood, Penalty, newton_round
from retinazoo.models.spiking.noise import spike_totals
from retinazoo.models.spiking.nonlinearity import Nonlinearity
from retinazoo.models.spiking.settings import Solver
from retinazoo.seeds import derive_seed

_WORKING_BYTES = 2**27  # cells are solved in groups that need about this much memory


def stimulus_penalty(encoder: LinearEncoder) -> Penalty:
    """Ridge, L1 and the squared spatial Laplacian, on the weights. The bias is free."""
    settings = encoder.settings
    _, pixels, functions = encoder.weights.shape
    roughness = torch.from_numpy(laplacian(*encoder.window))
    spatial = settings.ridge * torch.eye(pixels) + settings.laplacian * roughness @ roughness
    quadratic = torch.kron(spatial, torch.eye(functions))
    on_weights = Penalty(quadratic, torch.full_like(quadratic[0], settings.l1))
    return on_weights + Penalty(quadratic.new_zeros(1, 1), quadratic.new_zeros(1))


def coupling_penalty(couplings: CouplingFilters) -> Penalty:
    """Ridge on all filters, and L1 on those between cells."""
    identity = torch.eye(couplings.weights.shape[1], dtype=torch.float64)
    between = torch.arange(len(identity)) < couplings.coupling_size
    return Penalty(couplings.settings.ridge * identity, couplings.settings.l1 * between.double())


def nonlinearity_penalty(nonlinearity: Nonlinearity) -> Penalty:
    identity = torch.eye(nonlinearity.size, dtype=torch.float64)
    return Penalty(identity, identity.new_zeros(nonlinearity.size))


@dataclass
class NewtonState:
    converged: Bool[Tensor, " cell"]
    objective: Float[Tensor, " cell"]


class NewtonStage(Stage):
    """One round of Newton's method per epoch, for the cells that have not converged.

    `parameters` have a row per cell, and are laid end to end as `likelihood` and `penalty` expect.
    A cell that never fires in `part` keeps its starting weights.
    """

    has_optimizer = False
    state: NewtonState

    def __init__(
        self,
        name: str,
        parameters: list[nn.Parameter],
        likelihood: Callable[[], Likelihood],
        penalty: Penalty,
        part: Part,
        cell_ids: list[str],
        settings: Solver,
        seed: int,
    ) -> None:
        super().__init__(name, settings.rounds)
        self._parameters, self._make_likelihood, self._penalty = parameters, likelihood, penalty
        self._cell_ids, self._settings, self._seed = cell_ids, settings, seed
        self._bins = len(part.trials) * part.bins
        self._likelihood: Likelihood | None = None
        self._silent = spike_totals(part) == 0

    def prepare(self) -> None:
        self.state = self.resumed(NewtonState) or NewtonState(
            converged=torch.tensor(self._silent),
            objective=torch.zeros(len(self._silent), dtype=torch.float64),
        )
        self._likelihood = self._make_likelihood()

    def step(self, step: int) -> Tensor:
        assert self._likelihood is not None
        cells = len(self._cell_ids)
        rows = [parameter.detach().view(cells, -1) for parameter in self._parameters]
        weights = torch.cat(rows, dim=1).cpu().double()
        rng = np.random.default_rng(derive_seed(self._seed, self.name, step))
        size = max(_WORKING_BYTES // (16 * weights.shape[1] ** 2 + 4 * self._bins), 1)
        waiting = (~self.state.converged).nonzero()[:, 0]
        for group in waiting.split(size) if len(waiting) else ():
            result = newton_round(
                self._likelihood,
                self._penalty,
                weights[group],
                group,
                self._settings.tolerance,
                rng,
            )
            weights[group] = result.weights
            self.state.objective[group] = result.objective
            self.state.converged[group] = result.converged
        for row, new in zip(rows, weights.split([row.shape[1] for row in rows], 1), strict=True):
            row.copy_(new)
        return self.state.objective.mean() / self._bins

    def end_epoch(self) -> Epoch:
        converged = self.state.converged
        return Epoch({"cells_converged": float(converged.sum())}, stop=bool(converged.all()))

    def finish(self) -> str | None:
        self._likelihood = None  # it holds several bytes for every cell and bin
        waiting = [self._cell_ids[cell] for cell in (~self.state.converged).nonzero()[:, 0]]
        if not waiting:
            return None
        return (
            f"after {self.epochs} rounds, the fit was still moving for cell {listed(waiting)}. "
            "Raise model.solver.rounds, or the ridge penalty."
        )
