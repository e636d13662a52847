"""Polar plots of direction selectivity."""

import numpy as np
from matplotlib.figure import Figure

from retinazoo.models.efficient_coding.measures.description import (
    SELECTIVE_INDEX,
    SELECTIVE_SHIFT,
    Motion,
)
from retinazoo.models.efficient_coding.measures.receptive_fields import DIRECTIONS
from retinazoo.plotting import GUIDE, MODEL, gallery, panels, spread

_POLAR = {"subplot_kw": {"projection": "polar"}}


def preferences(motion: Motion) -> Figure:
    figure, (axes,) = panels(1, 2, (4.2, 4.0), **_POLAR)
    circle = np.linspace(0, 2 * np.pi, 100)
    for panel, (angle, radius, threshold, title) in zip(
        axes,
        [
            (motion.direction, motion.index, SELECTIVE_INDEX, "Direction index, from gratings"),
            (
                motion.shift_direction,
                motion.shift_speed,
                SELECTIVE_SHIFT,
                "Shift of the centre (pixels per frame)",
            ),
        ],
        strict=True,
    ):
        panel.plot(circle, np.full_like(circle, threshold), "--", color=GUIDE)
        panel.scatter(np.radians(angle), radius, 16, MODEL, alpha=0.6)
        panel.set(title=title, ylim=(0, max(1, 1.05 * radius.max())))
    return figure


def tuning_curves(motion: Motion) -> Figure:
    neurons = spread(motion.index, 6)
    figure, axes = gallery(len(neurons), 6, (1.9, 1.9), **_POLAR)
    around = np.append(np.arange(len(DIRECTIONS)), 0)
    for panel, neuron in zip(axes, neurons, strict=True):
        tuning = motion.tuning[neuron] / motion.tuning[neuron].max()
        panel.plot(np.radians(DIRECTIONS[around]), tuning[around], color=MODEL)
        panel.set(ylim=(0, 1.05), yticks=[0.5, 1], yticklabels=[], xticks=np.arange(4) * np.pi / 2)
        panel.set_title(f"Neuron {neuron}: index {motion.index[neuron]:.2f}")
    return figure
