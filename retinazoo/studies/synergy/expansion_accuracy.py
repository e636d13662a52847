"""How accurate are the expansions of information? (Mahuas 2024, Fig. 4.2)"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from retinazoo.analysis.correlations import covariances
from retinazoo.analysis.information import estimate_information
from retinazoo.data.recording import Recording
from retinazoo.datasets.simulated.lattice import NEIGHBOURS
from retinazoo.plotting import DATA, MODEL, SERIES, gallery
from retinazoo.results import Plot, Results, Table
from retinazoo.settings import Fraction, NonNegative
from retinazoo.studies.contexts import ExperimentContext, require

_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "histogram": ("Exact (histogram)", {"color": DATA, "marker": "o"}),
    "resummed": ("Resummed", {"color": MODEL, "linestyle": "--"}),
    "second_order": ("Second order", {"color": SERIES[0], "linestyle": "-."}),
    "small_bin": ("Small time bin", {"color": SERIES[2], "linestyle": ":"}),
}


@dataclass(frozen=True)
class ExpansionAccuracy:
    name: str
    stimulus_correlations: list[Fraction]
    couplings: list[NonNegative]

    summary = "The expansions of information against the exact histogram (Mahuas 2024, Fig. 4.2)."

    def run(self, context: ExperimentContext) -> Results:
        require(context.data["name"] == "lattice", self.name, "data=lattice")
        cases = list(product(self.stimulus_correlations, self.couplings))
        rows = []
        require(cases, self.name, "a value or more in each list")
        with context.bar("Populations", len(cases)) as update:
            for correlation, coupling in cases:
                setting = {"stimulus_correlation": correlation, "coupling": coupling}
                recording = context.load(context.data | setting)
                assert isinstance(recording, Recording)
                spikes = recording.spikes
                found = estimate_information(spikes, intervals=False, seed=context.seed)
                moments = covariances(spikes > 0)
                measured = {
                    "signal_correlation": moments.signal_correlation[NEIGHBOURS].mean(),
                    "noise_correlation": moments.noise_correlation[NEIGHBOURS].mean(),
                    "spikes_per_bin": spikes.mean(),
                }
                rows.append(
                    setting | measured | {name: found.information[name].value for name in _METHODS}
                )
                update(len(rows), "")
        results = Results()
        columns: dict[str, Any] = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        for name in list(_METHODS)[1:]:
            errors = np.abs(columns[name] / columns["histogram"] - 1)
            results.add(
                f"mean_error/{name}",
                errors.mean(),
                "Relative to the histogram, over all populations",
            )
            results.add(f"max_error/{name}", errors.max(), "The largest of those")
        caption = "Information is in bits per bin, and correlations are means over neighbours."
        results.tables["populations"] = Table("Populations", caption, columns)
        results.plots["accuracy"] = Plot(
            "Accuracy of the expansions", caption, partial(self._draw, columns)
        )
        return results

    def _draw(self, columns: dict[str, Any]) -> Figure:
        figure, axes = gallery(len(self.stimulus_correlations), 3, (3.5, 3.1), sharey=True)
        for panel, correlation in zip(axes, self.stimulus_correlations, strict=True):
            chosen = columns["stimulus_correlation"] == correlation
            for name, (label, style) in _METHODS.items():
                panel.plot(
                    columns["noise_correlation"][chosen],
                    columns[name][chosen],
                    label=label,
                    **style,
                )
            panel.set(
                title=f"Signal correlation {columns['signal_correlation'][chosen].mean():.2f}",
                xlabel="Noise correlation",
            )
        axes[0].set_ylabel("Information (bits per bin)")
        axes[0].legend()
        return figure
