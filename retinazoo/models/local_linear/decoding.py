"""Two decoders of held-out perturbations, beside the baseline of returning the reference."""

from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from retinazoo.analysis.scores import ratio
from retinazoo.models.local_linear import figures
from retinazoo.models.local_linear.model import LocalLinearModel
from retinazoo.models.local_linear.splits import Mask, by_amplitude, small
from retinazoo.results import Plot, Results, Table
from retinazoo.rig import sensitivity
from retinazoo.rig.trials import NONE, Trials

Decoded = Float[np.ndarray, "trial frame"]

_NAMES = {"bayesian": "Bayesian", "linear": "linear"}


def decode_held_out(
    model: LocalLinearModel, trials: Trials, test: Mask
) -> tuple[dict[str, Decoded], dict[str, Decoded]]:
    """Each decoder's perturbations in the test trials: less its offset, and as they come.

    The offset is its mean answer to the other trials of the unperturbed reference (b in Eq. 13).
    """
    decoders = {"bayesian": model.decode, "linear": model.decode_linearly}
    if not model.linear_readout.any():
        del decoders["linear"]
    centred, raw = ({name: np.zeros_like(trials.perturbations) for name in decoders} for _ in "ab")
    for name, decode in decoders.items():
        for reference in range(trials.references):
            shown = test & (trials.reference == reference)
            plain = decode(trials.spikes[~test & trials.of(reference, NONE)], reference)
            raw[name][shown] = decode(trials.spikes[shown], reference)
            centred[name][shown] = raw[name][shown] - plain.mean(axis=0)
    return centred, raw


def _rmse(trials: Trials, decoded: Decoded, chosen: np.ndarray) -> float:
    errors = (decoded - trials.perturbations)[chosen]
    return float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan


def _correlation(trials: Trials, decoded: Decoded, chosen: Mask) -> float:
    """Pooled over frames. Each reference's means are removed, so no fixed answer scores."""
    products = np.zeros((2, 2))
    for reference in range(trials.references):
        if (here := chosen & trials.of(reference)).any():
            both = np.stack([decoded[here], trials.perturbations[here]])
            both = (both - both.mean(axis=1, keepdims=True)).reshape(2, -1)
            products += both @ both.T
    return float(ratio(products[0, 1], np.sqrt(products[0, 0] * products[1, 1])))


def add_decoding(
    results: Results, model: LocalLinearModel, trials: Trials, test: Mask, frequencies: np.ndarray
) -> dict[str, Decoded]:
    """Figs. 4B and 4C. Returns what was decoded, less the offsets."""
    decoded, raw = decode_held_out(model, trials, test)
    if "linear" not in decoded:
        results.omitted["decoding/linear_rmse"] = (
            "there are too few random trajectories to train it on"
        )
    slight, nothing = test & small(trials), np.zeros_like(trials.perturbations)
    baseline = _rmse(trials, nothing, slight)
    results.add(
        "decoding/reference_rmse",
        baseline,
        "The error in µm of ignoring the spikes and returning the reference, for held-out "
        "perturbations up to each shape's median amplitude",
    )
    for name, found in decoded.items():
        for metric, values, meaning in (
            (
                "rmse",
                found,
                f"That of the {_NAMES[name]} decoder, less its offset on the reference",
            ),
            ("raw_rmse", raw[name], "The same with the offset left in"),
        ):
            results.add(
                f"decoding/{name}_{metric}",
                _rmse(trials, values, slight),
                meaning,
                baseline=f"{baseline:.3g} for the reference",
            )
        results.add(
            f"decoding/{name}_r",
            _correlation(trials, found, slight),
            "Its correlation with those perturbations, which neither offset nor scale affects",
            "the decoder's answer does not vary",
            baseline="0 for any fixed answer",
        )
    groups = _distinct(trials, by_amplitude(trials, test & (trials.shape != NONE)))
    amplitudes = [trials.amplitudes[x].mean() for x in groups]
    errors = {
        name: [_rmse(trials, found, group) for group in groups]
        for name, found in (decoded | {"reference": nothing}).items()
    }
    ratios = {
        name: _snr_spectrum(trials, found, test, frequencies) for name, found in decoded.items()
    }
    caption = (
        "Errors in µm on held-out trials, in groups by amplitude. The Bayesian decoder is fitted "
        "near each reference, and the linear one to random trajectories. Each has its offset on "
        "the reference removed. Returning the reference ignores the spikes."
    )
    columns: dict[str, Any] = {"amplitude": amplitudes, **errors}
    results.tables["decoding"] = Table("Decoding", caption, columns)
    results.plots["decoding"] = Plot(
        "Decoding",
        f"{caption} Signal-to-noise is at the median small amplitude.",
        partial(figures.decoding, amplitudes, errors, frequencies, ratios),
    )
    results.verdict.append(_verdict(amplitudes, errors))
    return decoded


def _distinct(trials: Trials, groups: list[np.ndarray]) -> list[np.ndarray]:
    """Groups of the same mean amplitude, as at the largest, become one."""
    joined: dict[float, list[np.ndarray]] = {}
    for group in filter(len, groups):
        joined.setdefault(round(trials.amplitudes[group].mean(), 3), []).append(group)
    return [np.concatenate(x) for x in joined.values()]


def _verdict(amplitudes: list[float], errors: dict[str, list[float]]) -> str:
    wins = np.less(errors["bayesian"], errors["reference"])
    if not wins.any():
        return "At no amplitude does the Bayesian decoder beat returning the reference."
    won, lost = (", ".join(f"{x:.3g}" for x in np.array(amplitudes)[y]) for y in (wins, ~wins))
    return f"The Bayesian decoder beats returning the reference at amplitudes near {won} µm" + (
        f", and not near {lost} µm." if lost else "."
    )


def _snr_spectrum(
    trials: Trials, decoded: Decoded, test: Mask, frequencies: np.ndarray
) -> np.ndarray:
    slight, matrices = test & small(trials), []
    for reference in range(trials.references):
        plain, shown = test & trials.of(reference, NONE), slight & trials.of(reference)
        matrices.append(_snr_matrix(decoded[plain], decoded[shown], trials.perturbations[shown]))
    spectrum = sensitivity.sensitivity_spectrum(
        np.mean(matrices, axis=0), frequencies, trials.bin_size
    )
    return np.asarray((np.median(trials.amplitudes[slight]) * spectrum) ** 2)


def _snr_matrix(plain: np.ndarray, decoded: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Tᵀ C⁻¹ T of Eqs. 13 and 14, with one T from each half of the trials. NaN from too few."""
    frames = shown.shape[1]
    if len(plain) < 2 * frames or len(shown) < 4 * frames:
        return np.full((frames, frames), np.nan)
    first, second = (
        np.linalg.lstsq(shown[x::2], decoded[x::2] - plain[x::2].mean(axis=0), rcond=0.02)[0]
        for x in (0, 1)
    )
    unbiased = (len(plain) - frames - 2) / (len(plain) - 1)
    return unbiased * first @ np.linalg.pinv(np.cov(plain.T), hermitian=True) @ second.T
