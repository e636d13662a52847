"""Fits of the circuit to its targets: many restarts, for one eye or many, as one batch."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from retinazoo.data.spectra import Spectra
from retinazoo.errors import RetinazooError
from retinazoo.models.base import Epoch, Stage
from retinazoo.models.outer_retina.least_squares import Problems, Search
from retinazoo.models.outer_retina.light.eye import Eye
from retinazoo.models.outer_retina.model import OuterRetinaModel
from retinazoo.seeds import derive_seed

_ITERATIONS_PER_EPOCH = 20
_FITS_AT_ONCE = 8192


def _problems(
    model: OuterRetinaModel,
    data: Spectra,
    eye: Eye,
    shown: Bool[Tensor, "case wavelength"] | None = None,
) -> Problems:
    """A case's restarts are next to each other. The eye's shifts and cuts are (case, 1, cone).

    With `shown`, a case's cost is over those wavelengths alone.
    """
    wavelengths, targets = model.targets(data)
    restarts = model.settings.fit.restarts
    fixed_inputs = eye.narrow_band_inputs(wavelengths)
    fitted = torch.eye(len(model.cones)).to(targets)[:, model.fitted]

    def residuals(vector: Tensor, rows: Tensor) -> Tensor:
        weights = model.wiring.unpack(vector)
        cases = rows // restarts
        inputs = fixed_inputs[cases]
        if weights.shifts is not None:
            moved = replace(eye, shifts=eye.shifts[cases] + weights.shifts, cuts=eye.cuts[cases])
            inputs = moved.narrow_band_inputs(wavelengths)
        errors = weights.respond(inputs) @ fitted - targets
        return errors if shown is None else errors * shown[cases, :, None]

    lower, upper = model.wiring.bounds().to(wavelengths)
    return Problems(residuals, len(wavelengths), lower, upper)


def _start(
    model: OuterRetinaModel, problems: Problems, cases: int, seed: int, first: Tensor | None = None
) -> Search:
    starts = model.wiring.starts(model.settings.fit.restarts, derive_seed(seed, "restarts"))
    starts = starts.to(problems.lower).repeat(cases, 1)
    if first is not None and first.any():
        starts[0] = first.clamp(problems.lower, problems.upper)
    return problems.start(starts)


def best_costs(
    model: OuterRetinaModel,
    data: Spectra,
    shifts: Float[Tensor, "case cone"],
    cuts: Float[Tensor, "case cone"],
    seed: int,
    progress: Callable[[int, str], None] = lambda *_: None,
) -> Float[Tensor, " case"]:
    """Refit the model's circuit from scratch for each case, and give the best restart's cost."""
    fit, costs = model.settings.fit, []
    size = max(_FITS_AT_ONCE // fit.restarts, 1)
    for first in range(0, len(shifts), size):
        some = slice(first, first + size)
        eye = replace(model.eye(data), shifts=shifts[some, None], cuts=cuts[some, None])
        problems = _problems(model, data, eye)
        search = _start(model, problems, len(eye.shifts), seed)
        for _ in range(0, fit.iterations, _ITERATIONS_PER_EPOCH):
            problems.advance(search, _ITERATIONS_PER_EPOCH)
            progress(first + int(search.done.sum()) // fit.restarts, "")
        costs.append(search.cost.view(-1, fit.restarts).amin(dim=1))
    return torch.cat(costs)


@torch.no_grad()
def held_out_responses(
    model: OuterRetinaModel,
    data: Spectra,
    bands: Int[Tensor, " wavelength"],
    seed: int,
    progress: Callable[[int, str], None] = lambda *_: None,
) -> Float[Tensor, "wavelength fitted"]:
    """Each band's responses, from the circuit fitted anew to the targets of all other bands.

    Bands are numbered from 0. No fit starts from the model's weights, which have seen every band.
    """
    wavelengths, fit = model.targets(data)[0], model.settings.fit
    bands = bands.to(wavelengths.device)
    count = int(bands.max()) + 1
    eye = model.eye(data, learned=False)
    each = replace(eye, shifts=eye.shifts.expand(count, 1, -1), cuts=eye.cuts.expand(count, 1, -1))
    shown = bands != torch.arange(count, device=bands.device)[:, None]
    problems = _problems(model, data, each, shown)
    search = _start(model, problems, count, seed)
    for _ in range(0, fit.iterations, _ITERATIONS_PER_EPOCH):
        problems.advance(search, _ITERATIONS_PER_EPOCH)
        progress(int(search.done.sum()) // fit.restarts, "")
    best = search.cost.view(count, -1).argmin(dim=1)
    # A wavelength takes the weights of the fit that did not see it.
    vectors = search.parameters.view(count, fit.restarts, -1)[bands, best[bands]]
    weights = model.wiring.unpack(vectors)
    if weights.shifts is not None:
        eye = replace(eye, shifts=eye.shifts + weights.shifts)
    return weights.respond(eye.narrow_band_inputs(wavelengths))[:, model.fitted]


class CircuitStage(Stage):
    """The loss is the best restart's cost."""

    has_optimizer = False
    state: Search

    def __init__(self, model: OuterRetinaModel, data: Spectra, seed: int) -> None:
        super().__init__(
            "circuit", math.ceil(model.settings.fit.iterations / _ITERATIONS_PER_EPOCH)
        )
        self._model, self._data, self._seed = model, data, seed

    def prepare(self) -> None:
        eye = self._model.eye(self._data, learned=False)
        eye = replace(eye, shifts=eye.shifts[None, None], cuts=eye.cuts[None, None])
        self._problems = _problems(self._model, self._data, eye)
        given = self._model.restart_vectors[0]  # zero, unless the run starts from another
        search = self.resumed(Search) or _start(self._model, self._problems, 1, self._seed, given)
        self.state = search.to(eye.peaks.device)
        if self.state.cost.isinf().all():
            raise RetinazooError("No restart has a stable state. Raise model.fit.restarts.")

    @torch.no_grad()
    def step(self, step: int) -> Tensor:
        model, search = self._model, self.state
        left = model.settings.fit.iterations - step * _ITERATIONS_PER_EPOCH
        self._problems.advance(search, min(left, _ITERATIONS_PER_EPOCH))
        model.restart_vectors.copy_(search.parameters)
        model.restart_costs.copy_(search.cost)
        model.vector.copy_(search.parameters[search.cost.argmin()])
        return search.cost.min()

    def end_epoch(self) -> Epoch:
        done = self.state.done
        return Epoch({"restarts_finished": float(done.sum())}, stop=bool(done.all()))

    def finish(self) -> str | None:
        search = self.state
        if search.cost[search.done].le(search.cost.min() * 1.001 + 1e-9).any():
            return None
        return "the best restart was still improving. Raise model.fit.iterations."
