"""Figures of the bistability analysis."""

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from retinazoo.models.base import to_numpy
from retinazoo.models.outer_retina.circuit.dynamics import Circuit
from retinazoo.models.outer_retina.circuit.fixed_points import FixedPoints, velocity_in_plane
from retinazoo.models.outer_retina.figures import cone_colours
from retinazoo.plotting import DATA, GUIDE, MODEL, SERIES, gallery, heat_map, panels

_COUPLING = "Cone-to-cone weight"


def phase_portraits(
    cones: list[str], circuits: dict[str, Circuit], inputs: Tensor, found: dict[str, FixedPoints]
) -> Figure:
    figure, axes = gallery(len(circuits), 4, (3.2, 3.1))
    for panel, (name, circuit) in zip(axes, circuits.items(), strict=True):
        states = to_numpy(found[name].states)[:, :2]
        stable = found[name].stable.cpu().numpy()
        known = np.nan_to_num(states)
        x, y = np.linspace(
            np.minimum(known.min(axis=0) - 1, -3), np.maximum(known.max(axis=0) + 1, 3), 90
        ).T
        plane = torch.tensor(np.stack(np.meshgrid(x, y), axis=-1)).to(inputs)
        flow = np.moveaxis(to_numpy(velocity_in_plane(circuit, inputs, plane)), -1, 0)
        panel.streamplot(x, y, *flow, color="#cccccc", density=0.7, linewidth=0.6, arrowsize=0.7)
        for cone, velocity, colour in zip(cones, flow, cone_colours(cones), strict=False):
            if velocity.min() < 0 < velocity.max():
                panel.contour(x, y, velocity, [0], colors=colour)
            panel.plot([], [], color=colour, label=f"{cone} is still")
        panel.plot(*states[stable].T, "o", color=DATA, zorder=5)
        panel.plot(*states[~stable].T, "o", color=DATA, markerfacecolor="white", zorder=5)
        panel.set(
            title=f"Coupling {name}",
            xlabel=f"Potential of {cones[0]}",
            ylabel=f"Potential of {cones[1]}",
        )
    axes[0].legend(frameon=True)
    return figure


def bifurcation(
    cone: str, strengths: np.ndarray, scan: FixedPoints, window: tuple[float, float]
) -> Figure:
    figure, ((panel,),) = panels(1, 1, (5.0, 3.2))
    potentials = to_numpy(scan.states[..., 0])
    stable = scan.stable.cpu().numpy()
    x = np.broadcast_to(strengths[:, None], stable.shape)
    if np.isfinite(window).all():
        panel.axvspan(*window, color=GUIDE, alpha=0.2, linewidth=0, label="Multistable")
    panel.plot(x[stable], potentials[stable], ".", markersize=3, color=MODEL, label="Stable")
    panel.plot(
        x[~stable], potentials[~stable], "x", markersize=2.5, color=SERIES[0], label="Unstable"
    )
    panel.set(xlabel=_COUPLING, ylabel=f"Potential of {cone}")
    panel.legend(markerscale=2)
    return figure


def distance(
    strengths: np.ndarray, distances: np.ndarray, shares: np.ndarray, noise: float
) -> Figure:
    figure, (axes,) = panels(1, 2, (4.0, 2.9), sharex=True)
    axes[0].plot(strengths, distances, "o-", markersize=3, color=MODEL, label="Model")
    axes[0].axhline(noise, color=DATA, linestyle="--", label="Noise in vivo")
    axes[0].set(xlabel=_COUPLING, ylabel="Normalised distance", ylim=(0, None))
    axes[0].legend()
    axes[1].plot(strengths, shares, color=MODEL)
    axes[1].set(xlabel=_COUPLING, ylabel="Share of lights that are multistable", ylim=(-0.03, 1.03))
    return figure


def multistability(cones: list[str], axis: np.ndarray, shares: np.ndarray) -> Figure:
    figure, ((panel,),) = panels(1, 1, (4.2, 3.3))
    heat_map(panel, axis, axis, shares, "Share that is multistable", vmin=0, vmax=1)
    panel.set(
        xlabel=f"Coupling of {cones[0]} and {cones[2]}",
        ylabel=f"Coupling of {cones[1]} and {cones[2]}",
    )
    return figure
