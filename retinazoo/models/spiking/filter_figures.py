"""Figures of a spike model's filters."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from jaxtyping import Float
from matplotlib.figure import Figure

from retinazoo.data.splits import Part
from retinazoo.models.base import to_numpy
from retinazoo.plotting import GUIDE, MODEL, SERIES, gallery, panels, signed_scale, zero_line

if TYPE_CHECKING:
    from retinazoo.models.spiking.model import SpikeModel

_LONGEST_LAG = 0.5  # seconds
_GAIN = "Drive per SD of a frame"


def _mean_gradients(
    model: "SpikeModel", part: Part, cells: np.ndarray
) -> tuple[Float[np.ndarray, "cell lag height width"], np.ndarray]:
    """Rate-weighted gradients of the drive, and their lags in milliseconds."""
    movie = model.movie(part.block.stimulus)
    context = model.encoder.context
    steps = min(-(-part.bins // movie.step), max(movie.piece_bins(1) // movie.step, 64), 2000)
    first = np.array([part.start // movie.step])
    clips = movie.clips(part.trials[:1], first, steps, context)
    seconds = movie.step * model.bin_size
    lags = np.arange(min(context, round(_LONGEST_LAG / seconds)) + 1)
    gradients = []
    with model.predicting():
        with torch.no_grad():
            rates = model(clips)[0].unflatten(0, (steps, -1)).mean(dim=1).softmax(dim=0)
        windows = clips[0].unfold(0, context + 1, 1).movedim(-1, 1)
        for cell in cells:
            quantiles = torch.linspace(0.01, 0.99, 48).to(rates)
            drawn = torch.searchsorted(rates[:, cell].cumsum(dim=0), quantiles)
            inputs = windows[drawn].requires_grad_()
            (gradient,) = torch.autograd.grad(model(inputs)[:, :, cell].mean(), inputs)
            gradients.append(to_numpy(gradient.sum(dim=0))[context - lags])
    return np.stack(gradients), 1000 * seconds * lags


def stimulus_filters(model: "SpikeModel", part: Part, cells: np.ndarray) -> Figure:
    filters, lags = _mean_gradients(model, part, cells)
    titles = [f"Cell {model.cell_ids[cell]}" for cell in cells]
    colours = signed_scale(filters)
    if min(filters.shape[2:]) > 1:
        figure, grid = panels(2, len(cells), (1.9, 1.9), sharey="row")
        for (space, time), title, values in zip(grid.T, titles, filters, strict=True):
            lag, row, column = np.unravel_index(np.abs(values).argmax(), values.shape)
            image = space.imshow(values[lag], **colours)
            space.set(title=f"{title}, {lags[lag]:.0f} ms", xlabel="x (pixels)")
            space.locator_params(integer=True)
            zero_line(time)
            time.plot(lags, values[:, row, column], color=MODEL)
            time.set_xlabel("Lag (ms)")
        grid[0, 0].set_ylabel("y (pixels)")
        grid[1, 0].set_ylabel("Drive per SD, peak pixel")
        figure.colorbar(image, ax=grid[0], label=_GAIN)
        return figure

    figure, axes = gallery(len(cells), 3, (3.3, 2.2), sharex=True, sharey=True)
    profiles = filters.reshape(*filters.shape[:2], -1)
    for panel, title, values in zip(axes, titles, profiles, strict=True):
        panel.set_title(title)
        if values.shape[1] == 1:
            zero_line(panel)
            panel.plot(lags, values, color=MODEL)
        else:
            image = panel.pcolormesh(lags, np.arange(values.shape[1]), values.T, **colours)
    figure.supxlabel("Lag (ms)")
    figure.supylabel(_GAIN if profiles.shape[2] == 1 else "Position (pixels)")
    if profiles.shape[2] > 1:
        figure.colorbar(image, ax=axes, label=_GAIN)
    return figure


def coupling_filters(model: "SpikeModel", cells: np.ndarray) -> Figure:
    filters, ids = model.coupling_filters, model.cell_ids
    steps = np.arange(1, filters.shape[2] + 1)
    lags = 1000 * model.bin_size * steps
    figure, (axes,) = panels(1, 3 if len(ids) > 1 else 1, (3.8, 3.1))
    for cell in cells:
        gain = np.exp(filters[cell, cell]) * (steps >= model.refractory_periods[cell])
        axes[0].plot(lags, gain, ".-", markersize=3, label=f"Cell {ids[cell]}")
    axes[0].set_title("History")
    if len(ids) > 1:
        strength = filters.sum(axis=2) * 1000 * model.bin_size
        np.fill_diagonal(strength, np.nan)
        order = np.argsort(-np.abs(strength).ravel())[: min(len(ids) * (len(ids) - 1), 200)]
        for rank, (target, source) in enumerate(zip(*np.divmod(order, len(ids)), strict=True)):
            style = {"color": GUIDE, "linewidth": 0.5, "zorder": 1}
            if rank < 4:
                style = {"color": SERIES[rank], "label": f"Cell {ids[source]} → {ids[target]}"}
            axes[1].plot(lags, np.exp(filters[target, source]), ".-", markersize=1, **style)
        axes[1].set_title("Couplings, the four strongest in colour")
        image = axes[2].imshow(strength, **signed_scale(strength))
        ticks = range(0, len(ids), -(-len(ids) // 12))
        names = [ids[tick] for tick in ticks]
        axes[2].set_xticks(ticks, names, rotation=90 * (max(map(len, names)) > 2))
        axes[2].set_yticks(ticks, names)
        axes[2].set(title="Coupling strength", xlabel="Source cell", ylabel="Target cell")
        figure.colorbar(image, ax=axes[2], label="Integral of the filter (ms)")
    for panel in axes[:2]:
        panel.axhline(1, color=GUIDE, linewidth=0.8, linestyle="--")
        panel.set(xlabel="Time since the spike (ms)", ylabel="Gain")
        panel.legend(fontsize=8)
    return figure
