"""The two signs that couplings have absorbed the stimulus (Mahuas 2024, Figs. 3.1G and H)."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from retinazoo.analysis.correlations import rebin
from retinazoo.models.spiking.report.noise_errors import NoiseErrors
from retinazoo.models.spiking.report.population import Population
from retinazoo.plotting import DATA, GUIDE, MODEL, panels, zero_line
from retinazoo.results import Plot
from retinazoo.simulator.network import RUNAWAY_WINDOW

_REPEATS_DRAWN = 50
_SECONDS_DRAWN = 20.0


def stability_plot(population: Population) -> Plot:
    caption = (
        "The mean rate of all cells in single simulated repeats, beside the highest that was "
        "recorded. A repeat that stays far above the data is exciting itself."
    )
    if has_pairs := bool(population.noise and len(population.noise.data)):
        caption += (
            " The second panel has the model's error in each pair's noise correlation, over the "
            "recorded value or, if that is more, three of its standard errors. Errors well above "
            "zero, above all at high signal correlations, mean that the couplings stand in for a "
            "response to the stimulus. Either sign calls for model=two_step_glm."
        )
    return Plot("Are two steps needed?", caption, partial(_draw, population, has_pairs))


def _draw(population: Population, has_pairs: bool) -> Figure:
    figure, (axes,) = panels(1, 1 + has_pairs, (4.6, 3.0))
    _population_rates(axes[0], population)
    if population.noise and has_pairs:
        _errors_by_signal(axes[1], population.noise)
    return figure


def _population_rates(panel: Axes, population: Population) -> None:
    bin_size, part = population.bin_size, population.test.part
    bins = min(population.simulated.shape[1], round(_SECONDS_DRAWN / bin_size) + 1)
    window = int(np.clip(round(RUNAWAY_WINDOW / bin_size), 1, max(bins // 4, 1)))
    recorded, simulated = (
        rebin(x[:, :bins].mean(axis=2, keepdims=True), window)[..., 0] / (window * bin_size)
        for x in (part.by_stimulus()[0].spikes, population.simulated)
    )
    times = bin_size * (part.start + window * (np.arange(simulated.shape[1]) + 0.5))
    lines = panel.plot(times, simulated[:_REPEATS_DRAWN].T, color=GUIDE, linewidth=0.4)
    lines[0].set_label("Model, single repeats")
    worst = simulated[(simulated - recorded.max(axis=0)).clip(0).sum(axis=1).argmax()]
    panel.plot(times, worst, color=MODEL, label=f"Model, the wildest of {len(simulated)}")
    label = "Data" if len(recorded) == 1 else f"Data, the highest of {len(recorded)}"
    panel.plot(times, recorded.max(axis=0), color=DATA, linewidth=1, label=label)
    panel.set(xlabel="Time (s)", ylabel="Population rate (Hz per cell)")
    panel.set_ylim(0, 1.4 * panel.get_ylim()[1])
    panel.legend(loc="upper left", fontsize=8)


def _errors_by_signal(panel: Axes, noise: NoiseErrors) -> None:
    zero_line(panel)
    size = 5 if len(noise.data) < 200 else 2
    panel.plot(noise.signal, noise.excess, "o", color=MODEL, markersize=size, markeredgewidth=0)
    low, high = panel.get_ylim()
    panel.set(
        xlabel="Signal correlation",
        ylabel="Relative error of the noise correlation",
        ylim=(min(low, -1), max(high, 1)),
    )
