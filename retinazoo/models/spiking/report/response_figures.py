"""Figures that set simulated spikes beside recorded ones."""

import math

import numpy as np
from matplotlib.figure import Figure

from retinazoo.analysis.correlations import noise_cross_correlogram, rebin
from retinazoo.models.spiking.report.pairs import residual_correlogram
from retinazoo.models.spiking.report.population import Population
from retinazoo.plotting import DATA, GUIDE, MODEL, gallery, panels, zero_line

_LONGEST_LAG = 0.05  # seconds
_PAIRS_SHOWN = 6
_MANY_PAIRS = 200
_DISTANCE_BINS = 20


def responses(population: Population, cells: np.ndarray) -> Figure:
    excerpt = population.excerpt
    columns = min(len(cells), 2)
    rows = math.ceil(len(cells) / columns)
    figure, axes = panels(2 * rows, columns, (5.6, 1.35), sharex=True)
    for index, cell in enumerate(cells):
        row, column = divmod(index, columns)
        raster, psth = axes[2 * row : 2 * row + 2, column]
        for spikes, colour, bottom in (
            (excerpt.recorded, DATA, 1.1),
            (excerpt.simulated, MODEL, 0.0),
        ):
            trial, time = np.nonzero(spikes[:, :, cell])
            low, high = bottom + trial / len(spikes), bottom + (trial + 1) / len(spikes)
            raster.vlines(
                excerpt.start + time * population.bin_size, low, high, color=colour, linewidth=0.6
            )
        score = population.psth_r[cell]
        title = f"Cell {population.ids[cell]}" + (
            f": r = {score:.2f}" if np.isfinite(score) else ""
        )
        raster.set(title=title, ylim=(0, 2.1), ylabel="Trials")
        raster.set_yticks([0.5, 1.6], ["model", "data"], rotation=90, va="center")
        psth.plot(excerpt.times, excerpt.data_rates[:, cell], color=DATA, label="Data")
        psth.plot(excerpt.times, excerpt.model_rates[:, cell], color=MODEL, label="Model")
        psth.set(ylabel="Rate (Hz)", xlim=(excerpt.start, excerpt.stop))
        if index >= len(cells) - columns:
            psth.set_xlabel("Time (s)")
            psth.tick_params(labelbottom=True)
    if len(cells) % columns:
        for spare in axes[-2:, -1]:
            spare.remove()
    figure.legend(*psth.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def pair_correlations(population: Population) -> Figure:
    """Against distance where there are distances, and against the model's where it has any."""
    pairs, noise = population.pairs, population.test.model_noise
    data = pairs.correlations
    model = None if noise is None else noise[pairs.first, pairs.second]
    distances = population.pair_distances
    many = len(data) >= _MANY_PAIRS
    dots = {"linestyle": "", "markersize": 2 if many else 5, "markeredgewidth": 0}
    name = pairs.measure.capitalize()
    figure, (axes,) = panels(1, 1 + (distances is not None) + (model is not None), (3.7, 3.2))
    axes[0].hist(data, min(60, 5 + len(data) // 4), color=DATA, histtype="stepfilled", log=many)
    axes[0].set(xlabel=f"{name}, data", ylabel="Pairs")
    if many:
        axes[0].yaxis.set_major_formatter("{x:g}")
        axes[0].minorticks_off()
    else:
        axes[0].locator_params(axis="y", integer=True)
    if distances is not None:
        zero_line(axes[1])
        if many:
            axes[1].plot(distances, data, color=GUIDE, marker="o", label="Data, each pair", **dots)
        for values, colour, marker, label in (
            (data, DATA, "o", "Data"),
            (model, MODEL, "^", "Model"),
        ):
            style = {"color": colour, "marker": marker}
            if values is not None and many:
                means = _means_by_distance(distances, values)
                axes[1].plot(*means, markersize=3, label=f"{label}, mean", **style)
            elif values is not None:
                axes[1].plot(distances, values, label=label, **style, **dots)
        axes[1].set(xlabel=f"Distance ({population.distance_unit})", ylabel=name)
        axes[1].legend(loc="upper right", frameon=True)
    if model is not None:
        ends = [min(data.min(), model.min()), max(data.max(), model.max())]
        axes[-1].plot(data, model, color=MODEL, marker="o", label="Pair of cells", **dots)
        axes[-1].plot(ends, ends, "--", color=GUIDE, label="Equality")
        axes[-1].axhline(0, color=GUIDE, linestyle=":", label="Independent cells")
        axes[-1].set(xlabel=f"{name}, data", ylabel=f"{name}, model")
        axes[-1].legend(loc="upper left", frameon=True)
    return figure


def _means_by_distance(distances: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mean distances and mean values, in groups that are smallest among the nearest pairs."""
    order = np.argsort(distances)[: np.isfinite(distances).sum()]
    ends = np.linspace(0, 1, _DISTANCE_BINS + 1)[1:-1] ** 3 * len(order)
    groups = [x for x in np.split(order, ends[ends >= 10].astype(int)) if len(x)]
    return np.array([[distances[x].mean() for x in groups], [values[x].mean() for x in groups]])


def cross_correlograms(population: Population) -> Figure:
    """Without repeats they are in counting windows, since the prediction is known only in those."""
    test, pairs, ids = population.test, population.pairs, population.ids
    repeated = test.part.block.repeated
    step = population.bin_size if repeated else population.window_seconds
    most = max(round(_LONGEST_LAG / step), 5)
    lags = 1000 * step * np.arange(-most, most + 1)
    count = min(len(pairs.first), _PAIRS_SHOWN)
    figure, axes = gallery(count, 3, (3.4, 2.4), sharex=True, sharey=True)
    sources = (test.part.spikes, DATA, "Data"), (population.simulated, MODEL, "Model")
    for rank, panel in enumerate(axes):
        first, second = pair = [pairs.first[rank], pairs.second[rank]]
        zero_line(panel)
        for spikes, colour, label in sources:
            if repeated:
                corrected = population.drift_correction and label == "Data"
                values = noise_cross_correlogram(spikes, first, second, most, corrected)
            else:
                counts = rebin(spikes[:, :, pair], test.window)
                # (stimulus, window, 2). The model's spikes are all for the first stimulus.
                predicted = test.model_psth[:, pair].reshape(len(test.part.trials), -1, 2)
                if label == "Model":
                    predicted = predicted[:1, : counts.shape[1]]
                values = residual_correlogram(counts - predicted, most)
            panel.plot(lags, values, marker="." if most < 10 else "", color=colour, label=label)
        doubt = "" if pairs.beyond_chance[rank] else " (within chance)"
        panel.set_title(f"Cells {ids[first]} and {ids[second]}{doubt}")
    axes[0].legend()
    figure.supxlabel("Lag (ms)")
    figure.supylabel(f"{pairs.measure.capitalize()} in {1000 * step:.3g} ms bins")
    return figure
