"""Maximum likelihood for the pairwise model: exactly, or by pseudo-likelihood and Monte Carlo."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from retinazoo.analysis.drift import fast_noise_covariance
from retinazoo.models.base import Epoch, Stage, to_numpy
from retinazoo.models.maxent import ising
from retinazoo.models.maxent.model import MaxEntModel
from retinazoo.seeds import derive_seed
from retinazoo.tensors import device_for_doubles, doubled

Objective = Callable[[Tensor, Tensor], Tensor]
"""Of fields and couplings, in nats per sample."""

_MOST_SAMPLES = 300_000  # of the data
_HALVINGS = 6
_PRECISE_DRAWS = 6  # times model.samples, for the moments of a round that is averaged
_TRUST = 3.0  # Monte Carlo samples' worth of pull toward the parameters that drew them


class _Fit(Stage):
    """Holds the moments that the model is to match."""

    has_optimizer = False

    def __init__(
        self, name: str, epochs: int, model: MaxEntModel, train: np.ndarray, seed: int
    ) -> None:
        """`train` is (repeat, bin, cell). A static model has one bin."""
        super().__init__(name, epochs)
        self._model, self._train, self._seed = model, train, seed

    def prepare(self) -> None:
        repeats, bins, _ = self._train.shape
        counts = self._train.sum(axis=0)
        self._samples, rates = repeats * bins, counts / repeats
        # Each bin gets one more repeat, at the cell's mean rate, so that no field is infinite. The
        # covariance within bins is kept as measured, so that this does not leak into the couplings.
        means = (counts + (counts.sum(axis=0) + 0.5) / (self._samples + 1)) / (repeats + 1)
        within = (ising.moments(self._train) - rates.T @ rates / bins) * repeats / (repeats - 1)
        if self._model.settings.drift_correction and bins > 1:
            within = fast_noise_covariance(self._train)
        joint = (within + means.T @ means / bins).clip(0)
        self._means, self._joint = (
            torch.tensor(x, device=device_for_doubles(self._model.device)) for x in (means, joint)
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
        start = doubled(model.bias.detach()), doubled(model.pair_weights.detach())
        variances = means * (1 - means)
        scales = (
            (variances / len(means)).rsqrt(),
            (self._joint.maximum(variances.T @ variances / len(means)) + 1 / self._samples).rsqrt(),
        )
        steps = [torch.zeros_like(x, requires_grad=True) for x in start]

        def moved(share: float) -> tuple[Tensor, Tensor]:
            upper = (steps[1] * scales[1]).triu(1)
            change = upper + upper.T
            by_field = steps[0] * scales[0] - means @ change
            return start[0] + share * by_field, start[1] + share * change

        def closure() -> Tensor:
            optimizer.zero_grad()
            fields, couplings = moved(1)
            penalty = model.settings.ridge * couplings.square().sum() / (4 * self._samples)
            loss = objective(fields, couplings) + penalty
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
            fields, couplings = moved(share)
            model.bias.copy_(fields)
            model.pair_weights.copy_(couplings)
            return objective(*moved(1)), optimizer.state[steps[0]]["n_iter"] < iterations

    def _distinct(self, samples: np.ndarray) -> tuple[Tensor, Tensor]:
        """The samples and each one's share of its bin. A static model's are merged where alike."""
        counts: np.ndarray = np.ones(len(samples))
        if samples.shape[1] == 1:
            packed = np.packbits(samples[:, 0], axis=1)
            _, first, counts = np.unique(
                packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True
            )
            samples = samples[first]
        shares = self._means.new_tensor(counts / counts.sum())[:, None]
        return torch.tensor(samples).to(self._means).float(), shares

    def _start_independent(self) -> None:
        """Unless the run starts from another's weights."""
        if not self._model.pair_weights.any():
            self._model.bias.detach().copy_(self._means.logit())


class ExactStage(_Fit):
    def __init__(self, model: MaxEntModel, train: np.ndarray, seed: int) -> None:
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

    def __init__(self, model: MaxEntModel, train: np.ndarray, seed: int) -> None:
        super().__init__("pseudo_likelihood", 1, model, train, seed)

    def step(self, step: int) -> Tensor:
        self._start_independent()
        repeats = self._train[:: math.ceil(self._samples / _MOST_SAMPLES)]
        x, shares = self._distinct(repeats)

        def objective(fields: Tensor, couplings: Tensor) -> Tensor:
            logits = x @ couplings.float() + fields.float()
            fit = (shares * (softplus(logits) - x * logits).sum(dim=2)).sum(dim=0)
            prior = (softplus(fields) - self._means * fields).sum(dim=1)
            return (fit + prior / len(repeats)).mean()

        return self._minimise(objective, 80)[0]


@dataclass
class MonteCarloState:
    good: list[Tensor]
    """The fields and couplings of the last samples."""
    error: float
    """That of their moments, in SDs."""
    settled: int = 0
    """The number of rounds in the average."""


class MonteCarloStage(_Fit):
    """Each round draws samples, and maximises the likelihood that reweighting them gives.

    Samples say nothing of patterns that they miss, and the model can tip into one where every cell
    fires. So a step is also held back by how much it changes the energies of the data, and one that
    makes things much worse is halved. The later rounds are averaged. The loss is the root mean
    square error of the moments, in SDs.
    """

    state: MonteCarloState

    def __init__(self, model: MaxEntModel, train: np.ndarray, seed: int) -> None:
        super().__init__("monte_carlo", model.settings.rounds, model, train, seed)

    def prepare(self) -> None:
        super().prepare()
        self._data = self._distinct(self._train[:: math.ceil(self._samples / _MOST_SAMPLES)])
        self.state = self.resumed(MonteCarloState) or self._independent()

    def _independent(self) -> MonteCarloState:
        """The independent model is the first that is known to be safe."""
        joint = (self._means.T @ self._means / len(self._means)).cpu().numpy()
        return MonteCarloState([self._means.logit(), 0 * self._joint], self._error(joint))

    def _error(self, joint: np.ndarray) -> float:
        target = to_numpy(self._joint)
        count = self._model.settings.samples
        squares = (
            (joint - target) ** 2 / (target + 1 / self._samples) / (1 / self._samples + 1 / count)
        )
        return float(np.sqrt(squares[np.triu_indices(len(joint), 1)].mean()))

    @torch.no_grad()
    def _draw(self, step: int) -> np.ndarray:
        model, state = self._model, self.state
        repeats = max(model.settings.samples // len(self._means), 20)
        for _ in range(_HALVINGS):
            drawn = ising.sample(
                model.fields, model.couplings, repeats, derive_seed(self._seed, "round", step)
            )
            if (error := self._error(ising.moments(drawn))) < 2 * state.error:
                break
            for parameter, good in zip(model.parameters(), state.good, strict=True):
                parameter.lerp_(good.to(parameter), 0.5)
        settled = state.settled + (step >= self.epochs // 2 and error < 2)
        kept = [doubled(x).clone() for x in model.parameters()]
        self.state = MonteCarloState(kept, error, settled)
        return drawn

    def _sampling_errors(self, drawn: np.ndarray, step: int) -> tuple[Tensor, Tensor]:
        """How far the means and joint moments of `drawn` are from the model's.

        Reweighting many samples is slow, but their moments are cheap. So the rounds that are
        averaged measure these errors on more samples, and take them out. Earlier rounds give zero.
        """
        if not self.state.settled:
            return torch.zeros_like(self._means), torch.zeros_like(self._joint)
        model, seed = self._model, derive_seed(self._seed, "moments", step)
        means, joint = ising.sampled_moments(
            model.fields, model.couplings, len(drawn), _PRECISE_DRAWS, seed
        )
        return (
            self._means.new_tensor(drawn.mean(axis=0) - means),
            self._means.new_tensor(ising.moments(drawn) - joint),
        )

    def step(self, step: int) -> Tensor:
        drawn = self._draw(step)
        mean_error, joint_error = self._sampling_errors(drawn, step)
        x, shares = self._distinct(drawn)
        data, data_shares = self._data
        before = self.state.good

        def objective(fields: Tensor, couplings: Tensor) -> Tensor:
            by_field, by_coupling = fields - before[0], couplings - before[1]
            sampled, seen = (
                (y * (by_field.float() + y @ (by_coupling.float() / 2))).sum(dim=2).double()
                for y in (x, data)
            )
            deviations = seen - (data_shares * seen).sum(dim=0)
            variance = (data_shares * deviations**2).sum(dim=0).mean()
            distance = by_field.square().sum() + by_coupling.square().sum() / 2
            pull = _TRUST * distance / drawn[..., 0].size
            likelihood = self._likelihood(
                by_field, by_coupling, (sampled + shares.log()).logsumexp(0)
            )
            noise = (by_field * mean_error).sum(dim=1).mean() + (
                by_coupling * joint_error
            ).sum() / 2
            return likelihood - noise + (pull + variance / 2) / 2

        self._minimise(objective, 25, share=1 / max(self.state.settled, 1))
        return torch.tensor(self.state.error)

    def finish(self) -> str | None:
        self._draw(self.epochs)
        if (error := self.state.error) < 2:
            return None
        return (
            f"the moments are still off by {error:.1f} SDs. Raise model.rounds or model.samples, "
            "or take fewer model.cells."
        )
