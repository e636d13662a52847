"""Figures of a local model."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from retinazoo.models.local_linear.model import LocalLinearModel
from retinazoo.plotting import DATA, GUIDE, MODEL, SERIES, heat_map, panels, signed_scale, zero_line

_AMPLITUDE, _FREQUENCY = "Amplitude (µm)", "Frequency (Hz)"


def psth_check(columns: dict[str, Any]) -> Figure:
    figure, ((panel,),) = panels(1, 1, (4.4, 3.0))
    panel.plot(columns["amplitude"], columns["ceiling"], "o--", color=DATA, label="Ceiling")
    panel.plot(
        columns["amplitude"], columns["correlation"], "o-", color=MODEL, label="Model against data"
    )
    zero_line(panel)
    panel.set(xlabel=_AMPLITUDE, ylabel="Correlation")
    panel.legend()
    return figure


def coefficients(columns: dict[str, Any]) -> Figure:
    figure, ((panel,),) = panels(1, 1, (4.0, 3.4))
    panel.axline((0, 0), slope=1, color=GUIDE, linewidth=0.6)
    for reference in np.unique(columns["reference"]):
        chosen = columns["reference"] == reference
        panel.plot(
            columns["measured"][chosen],
            columns["predicted"][chosen],
            "o",
            label=f"Reference {reference}",
        )
    panel.set(xlabel="Measured (d′ per µm)", ylabel="From the Fisher matrix (d′ per µm)")
    panel.legend()
    return figure


def fisher(model: LocalLinearModel, times: np.ndarray, extremes: list[np.ndarray]) -> Figure:
    figure, axes = panels(len(extremes), 2, (4.2, 2.8))
    for reference, matrix in enumerate(model.fisher_matrix):
        left, right = axes[reference]

        heat_map(left, times, times, matrix, "Fisher information (per µm²)", **signed_scale(matrix))
        left.set(
            title=f"Reference {reference}", xlabel="Time (s)", ylabel="Time (s)", aspect="equal"
        )
        for word, vector in zip(("Most", "Least"), extremes[reference], strict=True):
            right.plot(
                times,
                vector,
                label=f"{word} visible: {model.d_prime(vector, reference):.2g} per µm",
            )
        right.set(xlabel="Time (s)", ylabel="Perturbation")
        right.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, columnspacing=1, handlelength=1
        )
    return figure


def spectra(
    frequencies: np.ndarray, curves: dict[str, np.ndarray], bits: dict[str, np.ndarray]
) -> Figure:
    figure, (axes,) = panels(1, 2, (4.2, 3.0))
    styles: dict[str, dict[str, Any]] = {
        "reference_0": {"color": GUIDE, "linewidth": 0.8, "label": "Each reference"},
        "pooled": {"color": MODEL, "label": "Pooled"},
        "theory": {"color": DATA, "linestyle": "--", "label": "Efficient coding"},
    }
    for panel, values, label in zip(
        axes, (curves, bits), ("Sensitivity (d′ per µm)", "Information (bits)"), strict=True
    ):
        for name, curve in values.items():
            panel.plot(frequencies, curve, **styles.get(name, {"color": GUIDE, "linewidth": 0.8}))
        panel.set(xlabel=_FREQUENCY, ylabel=label, ylim=(0, None))
    axes[1].legend()
    return figure


def decoding(
    amplitudes: list[float],
    errors: dict[str, list[float]],
    frequencies: np.ndarray,
    ratios: dict[str, np.ndarray],
) -> Figure:
    figure, (axes,) = panels(1, 2, (4.2, 3.0))
    for name, colour in zip(ratios, (MODEL, SERIES[2]), strict=False):
        axes[0].plot(amplitudes, errors[name], "o-", color=colour, label=name.title())
        axes[1].plot(frequencies, ratios[name], color=colour)
    axes[0].plot(
        amplitudes, errors["reference"], "s--", color=DATA, label="Returning the reference"
    )
    axes[0].set(xlabel=_AMPLITUDE, ylabel="Root mean square error (µm)", ylim=(0, None))
    axes[1].set(xlabel=_FREQUENCY, ylabel="Signal-to-noise ratio", ylim=(0, None))
    if not np.isfinite(ratios["bayesian"]).any():
        axes[1].set_title("Too few held-out trials")
    axes[0].legend()
    return figure
