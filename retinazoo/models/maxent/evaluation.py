"""A pairwise model against held-out data."""

from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from retinazoo.analysis.drift import fast_noise_covariance
from retinazoo.analysis.information import expanded_entropies
from retinazoo.analysis.scores import defined_mean, pearson, ratio
from retinazoo.data.recording import Recording
from retinazoo.models.maxent import ising
from retinazoo.models.maxent.model import MaxEntModel
from retinazoo.plotting import DATA, GUIDE, MODEL, gallery, label_cells, panels, signed_scale
from retinazoo.results import Plot, Results, Table
from retinazoo.seeds import derive_seed

Statistics = dict[str, np.ndarray]

_TRIPLET_CELLS = 40
_SLACK = 0.01  # for the noise of a bias correction
_MISFIT_DRAWS = 24  # times model.samples
_WORDS = {
    "mean": "means",
    "covariance": "covariances",
    "triplet": "triplet correlations",
    "noise_covariance": "noise covariances",
}


def _means_and_covariances(joint: np.ndarray) -> Statistics:
    means, pairs = joint.diagonal(), np.triu_indices(len(joint), 1)
    return {"mean": means, "covariance": (joint - np.outer(means, means))[pairs]}


def _statistics(samples: np.ndarray, by_bin: bool, triplets: bool = True) -> Statistics:
    """Of (repeat, bin, cell)."""
    joint, cells = ising.moments(samples), samples.shape[2]
    means, pairs = joint.diagonal(), np.triu_indices(cells, 1)
    covariance = joint - np.outer(means, means)
    found = _means_and_covariances(joint)
    if by_bin:
        rates = samples.mean(axis=0)
        found["noise_covariance"] = (
            (joint - rates.T @ rates / len(rates))[pairs] * len(samples) / (len(samples) - 1)
        )
    if triplets and cells > 2:
        rows = samples.reshape(-1, cells)
        count = min(cells, _TRIPLET_CELLS)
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


def evaluate(model: MaxEntModel, data: Recording, seed: int) -> Results:
    results = Results()
    train, validation, test = model.parts(data)
    by_bin = model.settings.stimulus_dependent
    drawn = model.sample(max(3 * model.settings.samples // len(model.bias), 50), seed)
    predicted, measured = _statistics(drawn, by_bin), _statistics(test, by_bin)
    entropy, log_partition = model.entropy_and_log_partition(seed)
    if model.settings.drift_correction:
        pairs = np.triu_indices(len(model.cell_ids), 1)
        measured["noise_covariance"] = fast_noise_covariance(test)[pairs]
    _add_agreement(results, predicted, measured)
    for name, part in ("test", test), ("validation", validation):
        patterns = part.reshape(-1, *model.bias.shape)
        bits = (
            ising.mean_energy(patterns, model.fields, model.couplings) / np.log(2) - log_partition
        )
        results.add(f"{name}/log_likelihood_bits", bits, "Per bin, of held-out patterns")
    _add_misfit(results, model, train, seed)
    _add_entropies(results, model, entropy, train, seed)
    counts = _add_active_cells(results, test, drawn)
    results.plots["statistics"] = Plot(
        "Model against held-out data",
        f"Triplets, of up to the first {_TRIPLET_CELLS} cells, and the number of active cells are "
        "predictions: neither is fitted.",
        partial(_draw_statistics, measured, predicted, counts),
    )
    _add_couplings(results, model)
    return results


def _add_agreement(results: Results, predicted: Statistics, measured: Statistics) -> None:
    for name, values in predicted.items():
        meaning = f"Model against held-out {_WORDS[name]}"
        results.add(f"test/{name}_r", pearson(values, measured[name]), meaning, "they do not vary")
    if "triplet" in predicted:
        results.add(
            "test/triplet_slope",
            ratio(
                predicted["triplet"] @ measured["triplet"],
                measured["triplet"] @ measured["triplet"],
            ),
            "The model's triplet correlations over the data's; 1 if it has them right",
        )


def _add_misfit(results: Results, model: MaxEntModel, train: np.ndarray, seed: int) -> None:
    """The model's moments come from many samples, lest their own error count as misfit."""
    repeats = max(model.settings.samples // len(model.bias), 50)
    _, joint = ising.sampled_moments(
        model.fields, model.couplings, repeats, _MISFIT_DRAWS, derive_seed(seed, "misfit")
    )
    predicted = _means_and_covariances(joint)
    runs = [_statistics(x, False, False) for x in np.array_split(train, min(len(train), 30))]
    for name, values in _statistics(train, False, False).items():
        errors = np.std([run[name] for run in runs], axis=0, ddof=1) / np.sqrt(len(runs))
        results.add(
            f"train/{name}_z",
            np.sqrt(defined_mean(ratio(predicted[name] - values, errors) ** 2)),
            f"Root mean square misfit of the {_WORDS[name]}, in the data's standard errors",
        )


def _add_entropies(
    results: Results, model: MaxEntModel, entropy: float, train: np.ndarray, seed: int
) -> None:
    given = ", given the stimulus" if model.settings.stimulus_dependent else ""
    results.add("entropy/model", entropy, f"Bits per bin{given}")
    expanded = expanded_entropies(train.reshape(-1, *model.bias.shape), seed)
    for name, words in (
        ("single", "If the cells were independent"),
        ("second_order", "The small-correlation approximation"),
        ("resummed", "Its resummed form"),
    ):
        # Correlations can only lower an entropy, and not below zero.
        valid = name == "single" or -_SLACK <= expanded[name] <= expanded["single"] * (1 + _SLACK)
        note = "" if valid else f"INVALID, as it must lie from 0 to {expanded['single']:.3g}"
        results.add(f"entropy/{name}", expanded[name], words, baseline=note)
        results.add(f"entropy/{name}_valid", valid, "")


def _add_active_cells(results: Results, test: np.ndarray, drawn: np.ndarray) -> list[np.ndarray]:
    """Returns the probability of each number of active cells, in the data and in the model."""
    cells = test.shape[2]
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
    results.tables["active_cells"] = Table(
        "Active cells",
        "The probability of each number.",
        {"active_cells": range(cells + 1), "data": counts[0], "model": counts[1]},
    )
    return counts


def _add_couplings(results: Results, model: MaxEntModel) -> None:
    ids = np.array(model.cell_ids)
    first, second = np.triu_indices(len(ids), 1)
    results.tables["couplings"] = Table(
        "Couplings",
        "For cells that are 0 or 1.",
        {"first": ids[first], "second": ids[second], "coupling": model.couplings[first, second]},
    )
    caption = "They reflect the stimulus as well as shared noise."
    if model.settings.stimulus_dependent:
        caption = "They reflect noise correlations alone."
    results.plots["couplings"] = Plot("Couplings", caption, partial(_draw_couplings, model))


def _draw_statistics(
    measured: Statistics, predicted: Statistics, counts: list[np.ndarray]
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
    styles = {"color": DATA, "label": "Data", "marker": "."}, {"color": MODEL, "label": "Model"}
    for values, style in zip(counts, styles, strict=True):
        axes[-1].semilogy(np.where(values > 0, values, np.nan), **style)
    axes[-1].set(xlabel="Active cells", ylabel="Probability")
    axes[-1].yaxis.set_major_formatter("{x:g}")
    axes[-1].minorticks_off()
    axes[-1].legend()
    return figure


def _draw_couplings(model: MaxEntModel) -> Figure:
    figure, ((panel,),) = panels(1, 1, (4.6, 3.8))

    image = panel.imshow(model.couplings, **signed_scale(model.couplings))
    figure.colorbar(image, ax=panel, label="Coupling (log odds)")
    for axis in panel.xaxis, panel.yaxis:
        label_cells(axis, model.cell_ids)
    panel.set(xlabel="Cell", ylabel="Cell")
    return figure
