"""A pairwise model against held-out data."""

from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from retinazoo.analysis import ising
from retinazoo.analysis.information import expanded_entropies
from retinazoo.analysis.scores import defined_mean, pearson, ratio
from retinazoo.data.recording import Recording
from retinazoo.plotting import DATA, GUIDE, MODEL, SIGNED, gallery, label_cells, panels
from retinazoo.results import Plot, Results, Table

if TYPE_CHECKING:
    from retinazoo.models.maxent.model import MaxEnt

_TRIPLET_CELLS = 40
_WORDS = {
    "mean": "means",
    "covariance": "covariances",
    "triplet": "triplet correlations",
    "noise_covariance": "noise covariances",
}


def _statistics(samples: np.ndarray, by_bin: bool, triplets: bool = True) -> dict[str, np.ndarray]:
    """Of (repeat, bin, cell)."""
    joint, cells = ising.moments(samples), samples.shape[2]
    means, pairs = joint.diagonal(), np.triu_indices(cells, 1)
    covariance = joint - np.outer(means, means)
    found = {"mean": means, "covariance": covariance[pairs]}
    if by_bin:
        rates = samples.mean(axis=0)
        found["noise_covariance"] = (
            (joint - rates.T @ rates / len(rates))[pairs] * len(samples) / (len(samples) - 1)
        )
    if triplets and cells > 2:
        rows, count = samples.reshape(-1, cells), min(cells, _TRIPLET_CELLS)
        given = [rows[rows[:, cell] > 0, :count] for cell in range(count)]
        third = np.array(
            [
                ising.moments(x) * len(x) / len(rows) if len(x) else np.zeros((count, count))
                for x in given
            ]
        )
        i, j, k = np.array(list(combinations(range(count), 3))).T
        found["triplet"] = (
            third[i, j, k]
            - means[i] * covariance[j, k]
            - means[j] * covariance[i, k]
            - means[k] * covariance[i, j]
            - means[i] * means[j] * means[k]
        )
    return found


def evaluate(model: "MaxEnt", data: Recording, seed: int) -> Results:
    results, (train, validation, test), by_bin = (
        Results(),
        model.parts(data),
        model.settings.stimulus_dependent,
    )
    drawn, cells = (
        model.sample(max(3 * model.settings.samples // len(model.bias), 50), seed),
        len(model.cell_ids),
    )
    predicted, measured = _statistics(drawn, by_bin), _statistics(test, by_bin)
    entropy, log_partition = model.entropy_and_log_partition(seed)
    for name, values in predicted.items():
        results.add(
            f"test/{name}_r",
            pearson(values[:, None], measured[name][:, None])[0],
            f"Model against held-out {_WORDS[name]}",
            "they do not vary",
        )
    if "triplet" in predicted:
        slope = ratio(
            predicted["triplet"] @ measured["triplet"], measured["triplet"] @ measured["triplet"]
        )
        results.add(
            "test/triplet_slope",
            slope,
            "The model's triplet correlations over the data's; 1 if it has them right",
        )
    for name, part in ("test", test), ("validation", validation):
        rates = part.reshape(-1, *model.bias.shape).mean(axis=0)
        energy = (rates * model.fields).sum(axis=1).mean() + (
            ising.moments(part) * model.couplings
        ).sum() / 2
        results.add(
            f"{name}/log_likelihood_bits",
            energy / np.log(2) - log_partition,
            "Per bin, of held-out patterns",
        )
    runs = [_statistics(x, False, False) for x in np.array_split(train, min(len(train), 30))]
    fitted = _statistics(train, False, False)
    for name, values in fitted.items():
        errors = ratio(
            predicted[name] - values,
            np.std([run[name] for run in runs], axis=0, ddof=1) / np.sqrt(len(runs)),
        )
        results.add(
            f"train/{name}_z",
            np.sqrt(defined_mean(errors**2)),
            f"Root mean square misfit of the {_WORDS[name]}, in the data's standard errors",
        )
    results.add("entropy/model", entropy, "Bits per bin" + ", given the stimulus" * by_bin)
    expanded = expanded_entropies(train.reshape(-1, *model.bias.shape), seed)
    for name, words in (
        ("single", "If the cells were independent"),
        ("second_order", "The small-correlation approximation"),
        ("resummed", "Its resummed form"),
    ):
        results.add(f"entropy/{name}", expanded[name], words)

    counts = [
        np.bincount(x.sum(axis=2, dtype=int).ravel(), minlength=cells + 1) / x[..., 0].size
        for x in (test, drawn)
    ]
    results.add(
        "test/silence_ratio",
        ratio(counts[1][0], counts[0][0]),
        "The model's probability that no cell fires, over the data's",
        "that never happens",
    )
    columns: dict[str, Any] = {
        "active_cells": range(cells + 1),
        "data": counts[0],
        "model": counts[1],
    }
    results.tables["active_cells"] = Table(
        "Active cells", "The probability of each number.", columns
    )
    (first, second), ids = np.triu_indices(cells, 1), np.array(model.cell_ids)
    results.tables["couplings"] = Table(
        "Couplings",
        "For cells that are 0 or 1.",
        {"first": ids[first], "second": ids[second], "coupling": model.couplings[first, second]},
    )
    results.plots["statistics"] = Plot(
        "Model against held-out data",
        f"Triplets, of up to the first {_TRIPLET_CELLS} cells, and the number of active cells are "
        "predictions: neither is fitted.",
        partial(_draw_statistics, measured, predicted, counts),
    )
    results.plots["couplings"] = Plot(
        "Couplings",
        "They reflect noise correlations alone."
        if by_bin
        else "They reflect the stimulus as well as shared noise.",
        partial(_draw_couplings, model),
    )
    return results


def _draw_statistics(
    measured: dict[str, np.ndarray], predicted: dict[str, np.ndarray], counts: list[np.ndarray]
) -> Figure:
    figure, axes = gallery(len(measured) + 1, 4 if len(measured) < 4 else 3, (3.0, 2.8))
    for panel, name in zip(axes, measured, strict=False):
        panel.axline((0, 0), slope=1, color=GUIDE, linewidth=0.6)
        panel.plot(
            measured[name],
            predicted[name],
            ".",
            color=MODEL,
            markersize=4 if len(measured[name]) < 500 else 1.5,
        )
        panel.set(title=_WORDS[name].capitalize(), xlabel="Data", ylabel="Model")
        panel.locator_params(nbins=4)
    for values, style in zip(
        counts,
        ({"color": DATA, "label": "Data", "marker": "."}, {"color": MODEL, "label": "Model"}),
        strict=True,
    ):
        axes[-1].semilogy(np.where(values > 0, values, np.nan), **style)
    axes[-1].set(xlabel="Active cells", ylabel="Probability")
    axes[-1].yaxis.set_major_formatter("{x:g}")
    axes[-1].minorticks_off()
    axes[-1].legend()
    return figure


def _draw_couplings(model: "MaxEnt") -> Figure:
    (figure, ((panel,),)), reach = panels(1, 1, (4.6, 3.8)), np.abs(model.couplings).max() or 1
    figure.colorbar(
        panel.imshow(model.couplings, cmap=SIGNED, vmin=-reach, vmax=reach),
        ax=panel,
        label="Coupling (log odds)",
    )
    for axis in panel.xaxis, panel.yaxis:
        label_cells(axis, model.cell_ids)
    panel.set(xlabel="Cell", ylabel="Cell")
    return figure
