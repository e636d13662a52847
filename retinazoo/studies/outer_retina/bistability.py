"""Does excitation between cones make colour ambiguous? (Ramirez & Dickman 2022, Fig. 2)"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import torch
from torch import Tensor

from retinazoo.data.spectra import Curves, Spectra, Wavelength
from retinazoo.errors import RetinazooError
from retinazoo.models.base import to_numpy
from retinazoo.models.outer_retina.circuit.dynamics import Circuit
from retinazoo.models.outer_retina.circuit.fixed_points import (
    FixedPoints,
    bistable_window,
    fixed_points,
    reaches_several_states,
    uniformly_coupled,
)
from retinazoo.models.outer_retina.light.eye import ZEBRAFISH_PEAKS, Eye, double
from retinazoo.models.outer_retina.recipe import OuterRetina
from retinazoo.results import Plot, Results, Table
from retinazoo.settings import Bounds, NonNegative, Positive
from retinazoo.studies.contexts import AnalysisContext
from retinazoo.studies.outer_retina import bistability_figures as draw

_SCAN = 201  # couplings in the bifurcation diagram
_DISTANCE_STRIDE = 5  # of those, for the distance over all lights
_LIGHTS = np.linspace(360, 650, 13)


@dataclass(frozen=True)
class Network:
    excitation: list[NonNegative]
    inhibition: list[Annotated[float, Bounds("0 or less", -np.inf, 0)]]
    inputs: list[float]


@dataclass(frozen=True)
class _Case:
    """A circuit with one light, and with lights across the spectrum."""

    cones: list[str]
    circuit: Circuit
    inputs: Tensor
    lights: Tensor

    def first_two(self) -> "_Case":
        whole = self.circuit
        circuit = Circuit(whole.linear, whole.excitation[:, :2], whole.inhibition[:2])
        return _Case(self.cones[:2], circuit, self.inputs[:2], self.lights[:, :2])


@dataclass(frozen=True)
class Bistability:
    name: str
    network: Network
    wavelength: Wavelength
    couplings: list[NonNegative]
    max_coupling: Positive
    noise: Positive
    map_points: Annotated[int, Bounds("from 2 to 50", 2, 50)]
    map_coupling: Positive

    summary = (
        "Fixed points of the outer-retina circuit as cone-to-cone excitation grows "
        "(Ramirez & Dickman 2022, Fig. 2)."
    )

    @torch.no_grad()
    def run(self, context: AnalysisContext) -> Results:
        results = Results()
        model = context.model_of(OuterRetina, "an outer_retina model")
        data = context.optional_data(Spectra, results, "Template opsins stand in for its own.")
        whole = self._of_model(model, data) if model else self._of_network(data)
        case = whole if model else whole.first_two()
        self._add_points(results, case, as_fitted=model is not None)
        self._add_window(results, case, data)
        if len(whole.cones) >= 3:
            self._add_map(results, whole)
        else:
            results.omitted["bistability/map_fraction"] = "the map needs three cones"
        return results

    def _of_model(self, model: OuterRetina, data: Spectra | None) -> _Case:
        weights = model.unpacked()
        wavelengths = double([self.wavelength, *_LIGHTS], model.vector)
        inputs = weights.drive(model.eye(data).narrow_band_inputs(wavelengths))
        return _Case(model.cones, weights.circuit, inputs[0], inputs[1:])

    def _of_network(self, data: Spectra | None) -> _Case:
        lists, cones = vars(self.network).values(), ["R", "G", "B"]
        if any(len(values) != 3 for values in lists):
            raise RetinazooError("Each list under analysis.network needs three values: R, G and B.")
        excitation, inhibition, inputs = (torch.tensor(x, dtype=torch.float64) for x in lists)
        peaks = inputs.new_tensor([ZEBRAFISH_PEAKS[cone.lower()] for cone in cones])
        eye = Eye(False, peaks, None, 0 * peaks, torch.nan * peaks)
        if data and data.opsins:
            if None in (columns := data.opsins.named(cones)):
                raise RetinazooError(
                    "This network needs opsins named R, G and B. Fit a model to others."
                )
            values = data.opsins.values[:, np.array(columns)]
            eye = replace(eye, curves=Curves(cones, data.opsins.wavelengths, values))
        circuit = Circuit(False, excitation[None], inhibition[:, None])
        return _Case(cones, circuit, inputs, eye.narrow_band_inputs(inputs.new_tensor(_LIGHTS)))

    def _add_points(self, results: Results, case: _Case, as_fitted: bool) -> None:
        circuits = {"as fitted": case.circuit} if as_fitted else {}
        for strength in self.couplings:
            circuits[f"{strength:g}"] = uniformly_coupled(
                case.circuit, case.inputs.new_tensor(strength)
            )
        if not circuits:
            raise RetinazooError("analysis.couplings needs one value or more.")
        found = {name: fixed_points(circuit, case.inputs) for name, circuit in circuits.items()}
        states = np.concatenate([to_numpy(points.states) for points in found.values()])
        columns: dict[str, Any] = {
            "coupling": [name for name, points in found.items() for _ in points.states],
            **{f"h_{cone}": values for cone, values in zip(case.cones, states.T, strict=True)},
            "stability": [kind for points in found.values() for kind in points.kinds()],
        }
        results.tables["fixed_points"] = Table(
            "Fixed points",
            "First-layer potentials, with every cone-to-cone weight at the coupling.",
            columns,
        )
        caption = (
            "Lines are nullclines. Filled circles are stable fixed points, and open ones are not."
        )
        if len(case.cones) > 2:
            caption += " The other cones are at their steady state, given these two."
        results.plots["phase_portraits"] = Plot(
            "Phase portraits",
            caption,
            partial(draw.phase_portraits, case.cones, circuits, case.inputs, found),
        )

    def _add_window(self, results: Results, case: _Case, data: Spectra | None) -> None:
        strengths = torch.linspace(0, self.max_coupling, _SCAN).to(case.inputs)
        scan = fixed_points(uniformly_coupled(case.circuit, strengths), case.inputs)
        window = bistable_window(case.circuit, case.inputs, strengths, scan.multistable)
        reason = "the circuit is multistable at that end of the scan; raise analysis.max_coupling"
        if not scan.multistable.any():
            reason = f"no coupling up to {self.max_coupling:g} gives several stable states"
        for name, value, end in zip(
            ("onset", "offset"), window, ("least", "greatest"), strict=True
        ):
            meaning = f"The {end} cone-to-cone weight that gives several stable states"
            results.add(f"bistability/{name}", value, meaning, reason)
        results.plots["bifurcation"] = Plot(
            "Bifurcation diagram",
            "Every fixed point, as all cone-to-cone weights grow together.",
            partial(draw.bifurcation, case.cones[0], to_numpy(strengths), scan, window),
        )
        some = strengths[::_DISTANCE_STRIDE]
        self._add_distance(
            results,
            to_numpy(some),
            fixed_points(uniformly_coupled(case.circuit, some[:, None]), case.lights),
            self._noise(case, data),
        )

    def _noise(self, case: _Case, data: Spectra | None) -> float:
        columns = data.tuning.deviation.named(case.cones) if data and data.tuning else [None]
        if data is None or data.tuning is None or None in columns:
            return self.noise
        return float(
            np.linalg.norm(data.tuning.deviation.values[:, np.array(columns)], axis=1).mean()
        )

    def _add_distance(
        self, results: Results, strengths: np.ndarray, points: FixedPoints, noise: float
    ) -> None:
        distances = to_numpy(points.separation().nanmean(dim=1))
        shares = to_numpy(points.multistable.double().mean(dim=1))
        results.add(
            "bistability/least_distance",
            np.nanmin(distances) if shares.any() else np.nan,
            "Between normalised stable states: the mean over lights, at the coupling where it is "
            "least",
            "no light gives several stable states",
        )
        results.add("bistability/noise", noise, "The SD of cones in vivo, as a distance")
        results.plots["distance"] = Plot(
            "Distance between stable states",
            "Each cone's potential is divided by its largest magnitude among the states. The mean "
            f"is over those of {len(_LIGHTS)} narrow-band lights that give several states.",
            partial(draw.distance, strengths, distances, shares, noise),
        )
        columns: dict[str, Any] = {
            "coupling": strengths,
            "distance": distances,
            "multistable_share": shares,
        }
        results.tables["distance"] = Table("Distance", "Over narrow-band lights.", columns)

    def _add_map(self, results: Results, case: _Case) -> None:
        steps = torch.arange(1, self.map_points + 1).to(case.inputs)
        axis = self.map_coupling * steps / self.map_points
        coupling = axis.new_zeros(*[len(axis)] * 3, len(case.cones), len(case.cones))
        for (i, j), values in zip(
            ((1, 2), (0, 2), (0, 1)), torch.meshgrid([axis] * 3, indexing="ij"), strict=True
        ):
            coupling[..., i, j] = coupling[..., j, i] = values
        several = reaches_several_states(case.circuit.with_coupling(coupling), case.inputs).double()
        results.add(
            "bistability/map_fraction",
            several.mean().item(),
            "Share of the map's circuits that are multistable",
        )
        results.plots["multistability"] = Plot(
            "Trichromatic multistability",
            f"The share of couplings between {case.cones[0]} and {case.cones[1]}, over the same "
            "range as the axes, at which different starts reach different states.",
            partial(draw.multistability, case.cones, to_numpy(axis), to_numpy(several.mean(dim=2))),
        )
