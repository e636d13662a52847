"""Maximum likelihood for the pairwise model: exactly, or by pseudo-likelihood and Monte Carlo."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from retinazoo.analysis import ising
from retinazoo.models.base import Epoch, Stage
from retinazoo.seeds import derive_seed

if TYPE_CHECKING:
    from retinazoo.models.maxent.model import MaxEnt

Objective = Callable[[Tensor, Tensor], Tensor]
"""Of fields and couplings, in nats per sample."""

_PSEUDO_SAMPLES = 100_000
_TRUST = 3.0  # Monte Carlo samples' worth of pull toward the parameters that drew them


class _Fit(Stage):
    """Holds the moments that the model is to match."""

    has_optimizer = False

    def __init__(
        self, name: str, epochs: int, model: "MaxEnt", train: np.ndarray, seed: int
    ) -> None:
        """`train` is (repeat, bin, cell); for a static model, every sample is a repeat
        of one bin.
        """
        super().__init__(name, epochs)
        self._model, self._train, self._seed = model, train, seed

    def prepare(self) -> None:
        (repeats, bins, _), counts = self._train.shape, self._train.sum(axis=0)
        self._samples, rates = repeats * bins, counts / repeats
        # Each bin gets one more repeat, at the cell's mean rate, so that no field is infinite. The
        # covariance within bins is kept as measured, so that this does not leak into the couplings.
        means = (counts + (counts.sum(axis=0) + 0.5) / (self._samples + 1)) / (repeats + 1)
        within = (ising.moments(self._train) - rates.T @ rates / bins) * repeats / (repeats - 1)
        joint = (within + means.T @ means / bins).clip(0)
        self._means, self._joint = (
            torch.tensor(x, device=self._model.device) for x in (means, joint)
        )

    def _likelihood(self, fields: Tensor, couplings: Tensor, log_partition: Tensor) -> Tensor:
        return (
            log_partition.mean()
            - (fields * self._means).sum(dim=1).mean()
            - (couplings * self._joint).sum() / 2
        )

    def _minimise(
        self, objective: Objective, iterations: int, share: float = 1.0
    ) -> tuple[Tensor, bool]:
        """Move `share` of the way to where L-BFGS ends. Gives its loss, and whether it converged.

        Steps are in units of each moment's SD, and a coupling's step leaves the mean input alone.
        """
        model, means = self._model, self._means
        start = model.bias.detach().double(), model.pair_weights.detach().double()
        variances = means * (1 - means)
        scales = (
            (variances / len(means)).rsqrt(),
            (self._joint.maximum(variances.T @ variances / len(means)) + 1 / self._samples).rsqrt(),
        )
        steps = [torch.zeros_like(x, requires_grad=True) for x in start]

        def moved(share: float) -> tuple[Tensor, Tensor]:
            upper = (steps[1] * scales[1]).triu(1)
            change = upper + upper.T
            return start[0] + share * (steps[0] * scales[0] - means @ change), start[
                1
            ] + share * change

        def closure() -> Tensor:
            optimizer.zero_grad()
            fields, couplings = moved(1)
            loss = objective(
                fields, couplings
            ) + model.settings.ridge * couplings.square().sum() / (4 * self._samples)
            loss.backward()
            return loss

        optimizer = torch.optim.LBFGS(
            steps,
            max_iter=iterations,
            tolerance_grad=1e-7,
            tolerance_change=1e-10,
            history_size=30,
            line_search_fn="strong_wolfe",
        )
        optimizer.step(closure)
        with torch.no_grad():
            for parameter, value in zip(
                (model.bias, model.pair_weights), moved(share), strict=True
            ):
                parameter.copy_(value)
            return objective(*moved(1)), optimizer.state[steps[0]]["n_iter"] < iterations

    def _start_independent(self) -> None:
        self._model.bias.detach().copy_(self._means.logit())

    def end_epoch(self) -> Epoch:
        return Epoch()

    def finish(self) -> str | None:
        return None


class ExactStage(_Fit):
    def __init__(self, model: "MaxEnt", train: np.ndarray, seed: int) -> None:
        super().__init__("exact", model.settings.rounds, model, train, seed)
        self._converged = False

    def step(self, step: int) -> Tensor:
        if step == 0:
            self._start_independent()
        loss, self._converged = self._minimise(
            lambda h, j: self._likelihood(h, j, ising.log_partition(h, j)), 40
        )
        return loss

    def end_epoch(self) -> Epoch:
        return Epoch(stop=self._converged)

    def finish(self) -> str | None:
        return None if self._converged else "the likelihood was still rising. Raise model.rounds."


class PseudoLikelihoodStage(_Fit):
    """Each cell given the others. The smoothing of the rates keeps its fields finite too."""

    def __init__(self, model: "MaxEnt", train: np.ndarray, seed: int) -> None:
        super().__init__("pseudo_likelihood", 1, model, train, seed)

    def step(self, step: int) -> Tensor:
        self._start_independent()
        x = torch.tensor(
            self._train[:: -(-self._samples // _PSEUDO_SAMPLES)], device=self._model.device
        ).float()

        def objective(fields: Tensor, couplings: Tensor) -> Tensor:
            logits = x @ couplings.float() + fields.float()
            own = (torch.nn.functional.softplus(logits) - x * logits).sum(dim=2).double().mean()
            prior = (torch.nn.functional.softplus(fields) - self._means * fields).sum(dim=1).mean()
            return own + prior / len(x)

        return self._minimise(objective, 40)[0]


class MonteCarloStage(_Fit):
    """Each round draws samples, and maximises the likelihood that reweighting them gives.

    The later rounds are averaged. The loss is the root mean square error of the moments, in SDs.
    """

    def __init__(self, model: "MaxEnt", train: np.ndarray, seed: int) -> None:
        super().__init__("monte_carlo", model.settings.rounds, model, train, seed)

    def step(self, step: int) -> Tensor:
        model = self._model
        before = model.bias.detach().double().clone(), model.pair_weights.detach().double().clone()
        repeats = max(model.settings.samples // len(self._means), 20)
        drawn = ising.sample(
            model.fields, model.couplings, repeats, derive_seed(self._seed, "round", step)
        )
        x = torch.tensor(drawn, device=model.device).float()

        def objective(fields: Tensor, couplings: Tensor) -> Tensor:
            by_field, by_coupling = fields - before[0], couplings - before[1]
            energies = (x * (by_field.float() + x @ (by_coupling.float() / 2))).sum(dim=2).double()
            pull = (
                _TRUST
                * (by_field.square().sum() + by_coupling.square().sum() / 2)
                / (2 * energies.numel())
            )
            return self._likelihood(by_field, by_coupling, energies.logsumexp(dim=0)) + pull

        self._minimise(objective, 12, share=1 / max(step + 1 - self.epochs // 2, 1))
        errors = (self._joint.new_tensor(ising.moments(drawn)) - self._joint) ** 2 / (
            self._joint + 1 / self._samples
        )
        self._error = (
            errors.triu(1).sum()
            / max(len(errors) * (len(errors) - 1) / 2, 1)
            / (1 / self._samples + 1 / x[..., 0].numel())
        ).sqrt()
        return self._error

    def finish(self) -> str | None:
        if self._error < 2:
            return None
        return (
            f"the moments are still off by {self._error:.1f} SDs. Raise model.rounds or "
            "model.samples, or take fewer model.cells."
        )
