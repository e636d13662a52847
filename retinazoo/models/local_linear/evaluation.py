"""Checks of a local model on held-out trials, and what follows from its Fisher matrix."""

from functools import partial
from typing import Any

import numpy as np

from retinazoo.analysis.scores import defined_mean, pearson
from retinazoo.models.base import to_numpy
from retinazoo.models.local_linear import figures
from retinazoo.models.local_linear.decoding import add_decoding
from retinazoo.models.local_linear.examples import add_examples
from retinazoo.models.local_linear.model import LocalLinearModel
from retinazoo.models.local_linear.splits import Mask, Split, by_amplitude, small
from retinazoo.results import Plot, Results, Table
from retinazoo.rig import sensitivity
from retinazoo.rig.trials import NONE, Trials
from retinazoo.seeds import derive_seed

_FREQUENCIES = 101


def evaluate(model: LocalLinearModel, trials: Trials, seed: int) -> Results:
    results, split = Results(), model.split(trials)
    frequencies = np.linspace(0, 0.5 / trials.bin_size, _FREQUENCIES)
    _add_likelihood(results, model, trials, split)
    _add_psth_check(
        results, model, trials, split.test, np.random.default_rng(derive_seed(seed, "ceiling"))
    )
    _add_coefficients(results, model, trials)
    _add_extremes(results, model, trials)
    _add_spectra(results, model, frequencies)
    decoded = add_decoding(results, model, trials, split.test, frequencies)
    add_examples(results, model, trials, split.test, decoded)
    return results


def _add_likelihood(
    results: Results, model: LocalLinearModel, trials: Trials, split: Split
) -> None:
    for name in "test", "validation":
        gains = []
        for reference in range(trials.references):
            chosen = getattr(split, name) & small(trials) & trials.of(reference)
            fired = trials.responses(chosen)
            perturbations = trials.perturbations[chosen]
            if len(fired):
                fitted, plain = (
                    model.predict(x, reference).reshape(fired.shape).clip(1e-7, 1 - 1e-7)
                    for x in (perturbations, 0 * perturbations)
                )
                odds = np.where(fired, fitted / plain, (1 - fitted) / (1 - plain))
                gains += list(np.log2(odds).sum(axis=1))
        results.add(
            f"{name}/likelihood_gain",
            defined_mean(np.array(gains)),
            "Bits per trial above the reference PSTH, for small perturbations",
            baseline="0 for a model with no filters",
        )


def _add_psth_check(
    results: Results, model: LocalLinearModel, trials: Trials, test: Mask, rng: np.random.Generator
) -> None:
    """Fig. 3D.

    Changes are measured from held-out reference trials, whose noise the model never saw.
    """
    rows, cells = [], model.layout.cells
    for reference, shape in np.ndindex(trials.references, trials.shapes):
        plain = trials.responses(test & trials.of(reference, NONE))
        rest = model.predict(np.zeros(model.layout.frames), reference)
        for rank, group in enumerate(by_amplitude(trials, test & trials.of(reference, shape))):
            if len(group):
                chances = model.predict(trials.perturbations[group], reference)
                measured = trials.responses(group).mean(axis=0) - plain.mean(axis=0)
                simulated = rng.binomial(1, chances).mean(axis=0)
                simulated -= rng.binomial(len(plain), rest) / len(plain)
                predicted = chances.mean(axis=0) - rest
                scores = [
                    defined_mean(pearson(predicted, x.reshape(-1, cells)))
                    for x in (measured, simulated)
                ]
                rows.append((rank, trials.amplitudes[group].mean(), *scores))
    table = np.array(rows)
    by_rank = [table[table[:, 0] == rank, 1:] for rank in np.unique(table[:, 0])]
    means = np.array([[defined_mean(column) for column in group.T] for group in by_rank])
    columns: dict[str, Any] = dict(
        zip(("amplitude", "correlation", "ceiling"), means.T, strict=True)
    )
    results.add(
        "test/psth_change_r",
        defined_mean(table[:, 2]),
        "Predicted against measured change of the PSTH: the mean over cells, shapes and amplitudes",
        baseline="0 by chance",
    )
    results.add(
        "test/psth_change_ceiling",
        defined_mean(table[:, 3]),
        "The same for as many trials drawn from the model",
    )
    caption = (
        "Held-out trials of each shape, in five groups by amplitude. The ceiling is what sampling "
        "allows if the model is exact."
    )
    results.tables["psth_check"] = Table("Change of the PSTH", caption, columns)
    results.plots["psth_check"] = Plot(
        "Change of the PSTH", caption, partial(figures.psth_check, columns)
    )


def _add_coefficients(results: Results, model: LocalLinearModel, trials: Trials) -> None:
    pairs = list(np.ndindex(trials.references, trials.shapes))
    references = range(trials.references)
    measured = np.array([trials.discrimination_curve(*pair)[2] for pair in pairs])
    predicted = np.concatenate([model.d_prime(trials.unit_shapes(one), one) for one in references])
    results.add(
        "sensitivity/fisher_r",
        pearson(predicted, measured),
        "Predicted against measured coefficients, over shapes and references",
        "they do not vary",
        baseline="0 by chance",
    )
    results.add(
        "sensitivity/predicted",
        predicted.mean(),
        "The mean coefficient from the Fisher matrix: d′ per µm",
    )
    results.add(
        "sensitivity/measured", measured.mean(), "The mean coefficient from linear discrimination"
    )
    columns: dict[str, Any] = dict(zip(("reference", "shape"), np.transpose(pairs), strict=True))
    columns |= {
        "measured": measured,
        "predicted": predicted,
        "amplitude_limit": to_numpy(model.limits).ravel(),
    }
    results.tables["shapes"] = Table(
        "Shapes", "Coefficients in d′ per µm, and the largest amplitude that was fitted.", columns
    )
    results.plots["coefficients"] = Plot(
        "Sensitivity, predicted and measured",
        "The Fisher matrix is for the best readout, and the measurement for one projection from "
        "limited trials.",
        partial(figures.coefficients, columns),
    )


def _add_extremes(results: Results, model: LocalLinearModel, trials: Trials) -> None:
    extremes = []
    for reference, fisher in enumerate(model.fisher_matrix):
        _, sizes, axes = np.linalg.svd(trials.unit_shapes(reference), full_matrices=False)
        probed = axes[sizes > 0.01 * sizes[0]]
        modes = (probed.T @ np.linalg.eigh(probed @ fisher @ probed.T)[1]).T
        vectors = modes[[-1, 0]] * len(fisher) ** 0.5
        extremes.append(vectors * np.sign(vectors[[0, 1], np.abs(vectors).argmax(axis=1)])[:, None])
    times = trials.bin_size * np.arange(model.layout.frames)
    named = {
        f"{word}_{one}": x
        for one, both in enumerate(extremes)
        for word, x in zip(("most", "least"), both, strict=True)
    }
    caption = (
        "The most and least visible perturbations of unit amplitude, among mixtures of the shapes "
        "that were shown."
    )
    results.tables["extremes"] = Table("Extremes", caption, {"time": times, **named})
    results.plots["fisher"] = Plot(
        "Fisher information", caption, partial(figures.fisher, model, times, extremes)
    )


def _add_spectra(results: Results, model: LocalLinearModel, frequencies: np.ndarray) -> None:
    theory, step = model.settings.theory, model.layout.bin_size
    power = model.settings.oscillator.power(frequencies)
    duration = model.layout.frames * step
    passed = 1 / (1 + (2 * np.pi * frequencies * theory.photoreceptor_time) ** 2)
    gain = sensitivity.optimal_gain(
        passed * power, theory.input_noise, theory.output_noise, theory.output_power
    )
    curves = {
        f"reference_{one}": sensitivity.sensitivity_spectrum(x, frequencies, step)
        for one, x in enumerate(model.fisher_matrix)
    }
    curves["pooled"] = sensitivity.sensitivity_spectrum(
        model.fisher_matrix.mean(axis=0), frequencies, step
    )
    curves["theory"] = np.sqrt(
        duration * gain * passed / (theory.output_noise + gain * theory.input_noise)
    )
    bits = {
        name: sensitivity.information_spectrum(power, x, duration) for name, x in curves.items()
    }
    for name, curve, meaning in (
        ("peak_hz", "pooled", "Where sensitivity is highest"),
        ("theory_peak_hz", "theory", "Where efficient coding puts it"),
    ):
        results.add(
            f"sensitivity/{name}",
            frequencies[curves[curve].argmax()] if curves[curve].any() else np.nan,
            meaning,
            "there is no sensitivity",
        )
    caption = (
        f"Sensitivity is d′ per µm, for a wave of {duration:g} s, which resolves about "
        f"{1 / duration:.0f} Hz. The theory is not fitted."
    )
    columns: dict[str, Any] = {"frequency": frequencies, **curves}
    columns |= {f"bits_{name}": values for name, values in bits.items()}
    results.tables["spectra"] = Table("Spectra", caption, columns)
    results.plots["spectra"] = Plot(
        "Sensitivity and information against frequency",
        caption,
        partial(figures.spectra, frequencies, curves, bits),
    )
