"""Figures that set simulated spikes beside recorded ones."""

import numpy as np
from matplotlib.figure import Figure

from retinazoo.analysis.correlations import noise_cross_correlogram
from retinazoo.models.spiking.scoring import Comparison
from retinazoo.plotting import DATA, GUIDE, MODEL, gallery, panels, spread, zero_line

_SECONDS_SHOWN = 4.0
_TRIALS_SHOWN = 25
_LONGEST_LAG = 0.05  # seconds


def responses(
    test: Comparison, simulated: np.ndarray, cells: np.ndarray, ids: list[str], bin_size: float
) -> Figure:
    seconds = test.window * bin_size
    windows = min(test.part.bins // test.window, max(round(_SECONDS_SHOWN / seconds), 50))
    bins, offset = windows * test.window, test.part.start * bin_size
    recorded = test.part.by_stimulus()[0].spikes
    recorded = recorded[np.sort(spread(-np.arange(len(recorded)), _TRIALS_SHOWN))]
    simulated = simulated[: max(len(recorded), 10)]
    times = offset + (np.arange(windows) + 0.5) * seconds
    columns = min(len(cells), 2)
    rows = -(-len(cells) // columns)
    figure, axes = panels(2 * rows, columns, (5.6, 1.35), sharex=True)
    for index, cell in enumerate(cells):
        row, column = divmod(index, columns)
        raster, psth = axes[2 * row : 2 * row + 2, column]
        for spikes, colour, bottom in (recorded, DATA, 1.1), (simulated, MODEL, 0.0):
            trial, time = np.nonzero(spikes[:, :bins, cell])
            low, high = bottom + trial / len(spikes), bottom + (trial + 1) / len(spikes)
            raster.vlines(offset + time * bin_size, low, high, color=colour, linewidth=0.6)
        score = test.psth_r[cell]
        title = f"Cell {ids[cell]}" + (f": r = {score:.2f}" if np.isfinite(score) else "")
        raster.set(title=title, ylim=(0, 2.1), ylabel="Trials")
        raster.set_yticks([0.5, 1.6], ["model", "data"], rotation=90, va="center")
        psth.plot(times, test.data_psth[:windows, cell] / seconds, color=DATA, label="Data")
        psth.plot(times, test.model_psth[:windows, cell] / seconds, color=MODEL, label="Model")
        psth.set(ylabel="Rate (Hz)", xlim=(offset, offset + windows * seconds))
        if index >= len(cells) - columns:
            psth.set_xlabel("Time (s)")
            psth.tick_params(labelbottom=True)
    if len(cells) % columns:
        for spare in axes[-2:, -1]:
            spare.remove()
    figure.legend(*psth.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def noise_correlations(test: Comparison, distances: np.ndarray | None, unit: str) -> Figure:
    assert test.data_noise is not None and test.model_noise is not None
    pairs = test.pairs()
    data, model = test.data_noise[pairs], test.model_noise[pairs]
    size = 24 if len(data) < 200 else 6
    figure, (axes,) = panels(1, 1 if distances is None else 2, (4.2, 3.4))
    if distances is not None:
        zero_line(axes[0])
        axes[0].scatter(distances[pairs], data, size, DATA, label="Data")
        axes[0].scatter(distances[pairs], model, size, MODEL, marker="^", label="Model")
        axes[0].set(xlabel=f"Distance ({unit})", ylabel="Noise correlation")
        axes[0].legend()
    ends = [min(data.min(), model.min()), max(data.max(), model.max())]
    axes[-1].plot(ends, ends, "--", color=GUIDE, label="Equality")
    axes[-1].scatter(data, model, size, MODEL, label="Pair of cells")
    axes[-1].set(xlabel="Noise correlation, data", ylabel="Noise correlation, model")
    axes[-1].legend()
    return figure


def cross_correlograms(
    test: Comparison, simulated: np.ndarray, ids: list[str], bin_size: float
) -> Figure:
    assert test.data_noise is not None
    pairs, recorded = test.pairs(), test.part.spikes
    shown = np.transpose(pairs)[spread(test.data_noise[pairs], 6)]
    most = max(round(_LONGEST_LAG / bin_size), 5)
    lags = 1000 * bin_size * np.arange(-most, most + 1)
    figure, axes = gallery(len(shown), 3, (3.4, 2.2), sharex=True, sharey=True)
    for panel, (first, second) in zip(axes, shown, strict=True):
        zero_line(panel)
        for spikes, colour, label in (recorded, DATA, "Data"), (simulated, MODEL, "Model"):
            values = noise_cross_correlogram(spikes, first, second, most)
            panel.plot(lags, values, color=colour, label=label)
        panel.set_title(f"Cells {ids[first]} and {ids[second]}")
    axes[0].legend()
    figure.supxlabel("Lag (ms)")
    figure.supylabel(f"Noise correlation in {1000 * bin_size:.3g} ms bins")
    return figure
