"""Fitting the filters and the Fisher matrix of each reference, and the linear decoder."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from retinazoo.analysis.decoding import RIDGES, Regression, log_loss
from retinazoo.models.base import Epoch, Stage
from retinazoo.models.local_linear.logistic_regression import logistic_regressions
from retinazoo.models.local_linear.model import LocalLinearModel
from retinazoo.models.local_linear.splits import Mask, small
from retinazoo.rig.trials import NONE, Trials
from retinazoo.seeds import derive_seed
from retinazoo.tensors import doubled

_SMOOTHNESSES = (3.0, 10.0, 30.0, 100.0, 300.0, 1000.0)
_RIDGE = 0.1  # of the smoothness, on the squared weights
_LIMITS = 1.4 ** -np.arange(6)  # of a shape's largest amplitude
_FISHER_SMOOTHNESS = 1.0  # weak, since cross-fitting does not undo shrinkage
_FISHER_SPLITS = 4
_EVIDENCE = 3.0  # nats by which a lower limit, and so fewer trials, must predict better


class ReferenceFit:
    """Fits of one reference's filters, (response, frame), to chosen trials."""

    def __init__(
        self, model: LocalLinearModel, trials: Trials, reference: int, train: Mask
    ) -> None:
        self._model, self._trials, layout = model, trials, model.layout
        self.plain = train & trials.of(reference, NONE)
        self.perturbed = train & trials.of(reference)
        # The pseudo-count is a rate that every trial gets, so that a silent bin has no filter.
        self._floor = model.settings.pseudo_count / self.plain.sum()
        self.psth = model.tensor(
            (trials.responses(self.plain).mean(axis=0) + self._floor) / (1 + 2 * self._floor)
        )
        self._scale = float(np.median(trials.amplitudes[self.perturbed]))
        identity = torch.eye(layout.frames).to(self.psth)
        differences = identity.diff(dim=0)
        self._penalty = differences.T @ differences + _RIDGE * identity
        bins = torch.arange(layout.response_bins).repeat_interleave(layout.cells)
        self._causal = (torch.arange(layout.frames) <= bins[:, None]).to(self.psth.device)
        self.converged = True

    def filters(
        self, chosen: Mask, smoothness: float, fit_psth: bool = False
    ) -> Float[Tensor, "response frame"]:
        """With `fit_psth`, the rates at zero amplitude are fitted to the chosen trials too."""
        tensor, trials = self._model.tensor, self._trials
        rows, group, counts = np.unique(
            trials.perturbations[chosen].round(6), axis=0, return_inverse=True, return_counts=True
        )
        responses = tensor(trials.responses(chosen))
        sums = responses.new_zeros(len(rows), responses.shape[1])
        sums.index_add_(0, tensor(group.ravel()).long(), responses)
        weights, converged = logistic_regressions(
            tensor(np.column_stack([rows / self._scale, np.ones(len(rows))])),
            ((sums.T + self._floor * tensor(counts)) / (1 + 2 * self._floor)).contiguous(),
            tensor(counts),
            self.psth.logit()[:, None],
            torch.block_diag(smoothness * self._penalty, tensor([[1e-3]])),
            torch.nn.functional.pad(self._causal, (0, 1), value=fit_psth),
        )
        self.converged &= converged
        return weights[:, :-1] / self._scale

    def losses(self, filters: Tensor, chosen: Mask) -> np.ndarray:
        """Nats, summed over the chosen trials of each shape."""
        tensor, trials = self._model.tensor, self._trials
        logits = self.psth.logit() + tensor(trials.perturbations[chosen]) @ filters.T
        by_trial = log_loss(doubled(logits), doubled(tensor(trials.responses(chosen))), False)
        return np.bincount(trials.shape[chosen], by_trial.cpu().numpy(), trials.shapes)

    def fisher_matrix(self, chosen: Mask, seed: int) -> Float[Tensor, "frame frame"]:
        """Eq. 8, with one factor from each half of the trials, so that their noise adds nothing."""
        rng = np.random.default_rng(seed)
        products = []
        trials = self._trials
        for _ in range(_FISHER_SPLITS):
            order = np.lexsort(
                (rng.random(len(chosen)), trials.amplitudes, trials.shape, chosen | self.plain)
            )
            odd = order.argsort() % 2 == 1
            first, second = (
                self.filters((chosen | self.plain) & half, _FISHER_SMOOTHNESS, True)
                for half in (odd, ~odd)
            )
            products.append(first.T @ (second * (self.psth * (1 - self.psth))[:, None]))
        mean = torch.stack(products).mean(dim=0)
        return (mean + mean.T) / 2


@dataclass
class FilterState:
    converged: bool = True
    """Whether the fits of all references so far did."""


class FilterStage(Stage):
    """An epoch for each reference. The loss is on its small validation perturbations."""

    has_optimizer = False
    state: FilterState

    def __init__(self, model: LocalLinearModel, trials: Trials, seed: int) -> None:
        super().__init__("filters", model.layout.references)
        self._model, self._trials, self._seed = model, trials, seed

    def prepare(self) -> None:
        self.state = self.resumed(FilterState) or FilterState()
        self._split = self._model.split(self._trials)
        self._small = small(self._trials)

    @torch.no_grad()
    def step(self, step: int) -> Tensor:
        model, trials, given = self._model, self._trials, self._model.settings.smoothness
        fit = ReferenceFit(model, trials, step, self._split.train)
        scored = self._split.validation & self._small & trials.of(step)
        shapes = [trials.of(step, shape) for shape in range(trials.shapes)]
        largest = np.array([trials.amplitudes[of_shape].max() for of_shape in shapes])
        least = np.array([trials.amplitudes[fit.perturbed & of_shape].min() for of_shape in shapes])

        def within(limits: np.ndarray) -> Mask:
            return fit.perturbed & (trials.amplitudes <= limits[trials.shape] * 1.001)

        def best_smoothness(chosen: Mask) -> float:
            return given or min(
                _SMOOTHNESSES, key=lambda x: fit.losses(fit.filters(chosen, x), scored).sum()
            )

        smoothness = best_smoothness(fit.perturbed & self._small)
        candidates = np.maximum(np.outer(_LIMITS, largest), least)
        losses = [
            fit.losses(fit.filters(within(limits), smoothness), scored) for limits in candidates
        ]
        good = np.array(losses) <= np.min(losses, axis=0) + _EVIDENCE
        limits = candidates[good.argmax(axis=0), range(trials.shapes)]
        filters = fit.filters(within(limits), smoothness)
        model.weights[step], model.reference_psth[step] = filters, fit.psth
        model.limits[step] = model.tensor(limits)
        model.smoothnesses[step] = smoothness
        model.fisher[step] = fit.fisher_matrix(
            within(limits), derive_seed(self._seed, "halves", step)
        )
        self.state.converged &= fit.converged
        return torch.tensor(fit.losses(filters, scored).sum() / max(scored.sum(), 1))

    def end_epoch(self) -> Epoch:
        return Epoch({"mean_limit": float(self._model.limits[self.epoch].mean())})

    def finish(self) -> str | None:
        if self.state.converged:
            return None
        return "some filters were still changing. Set a larger model.smoothness."


class LinearDecoderStage(Stage):
    """Ridge regression on the random trajectories. The loss is the squared validation error."""

    has_optimizer = False

    def __init__(self, model: LocalLinearModel, trials: Trials) -> None:
        super().__init__("linear_decoder", 1)
        self._model, self._trials = model, trials

    def prepare(self) -> None:
        self._split = self._model.split(self._trials)

    def _chunks(self, part: Mask) -> Iterator[tuple[Tensor, Tensor]]:
        model, trials = self._model, self._trials
        chosen = np.flatnonzero(part & (trials.reference == NONE))
        for some in np.array_split(chosen, len(chosen) // 128 + 1):
            positions = model.tensor(trials.trajectories[some, slice(*trials.window)])
            yield model.lagged_counts(trials.spikes[some]).flatten(0, 1), positions.reshape(-1, 1)

    @torch.no_grad()
    def step(self, step: int) -> Tensor:
        regression = Regression(lambda: self._chunks(~self._split.validation))
        readouts = [regression.linear(ridge) for ridge in RIDGES]
        weights, biases = (
            torch.cat(x, dim=-1).to(self._model.weights) for x in zip(*readouts, strict=True)
        )
        errors = torch.cat(
            [(x @ weights + biases - y) ** 2 for x, y in self._chunks(self._split.validation)]
        ).mean(dim=0)
        self._model.linear_readout.copy_(torch.cat([weights, biases[None]])[:, errors.argmin()])
        return errors.min()
