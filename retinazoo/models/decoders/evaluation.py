"""Scores of a decoder, and the difference that noise correlations make to them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from jaxtyping import Float

from retinazoo.analysis.scores import ratio, standard_error
from retinazoo.data.recording import Recording
from retinazoo.models.base import to_numpy
from retinazoo.models.decoders import figures
from retinazoo.models.decoders.model import Decoder
from retinazoo.models.decoders.samples import Samples
from retinazoo.results import Plot, Results, Table
from retinazoo.seeds import derive_seed
from retinazoo.tensors import doubled

Scores = dict[str, Float[np.ndarray, " trial"]]

_SPLITS = 20
_MEANINGS = {
    "r2": "Share of the target's variance that is decoded",
    "information_bits": (
        "Log-likelihood above that of the prior: a lower bound, per pixel or per choice of class"
    ),
    "accuracy": "Share decoded correctly",
}


@dataclass(frozen=True)
class Case:
    words: str
    readout: int
    samples: Samples


@torch.no_grad()
def scores(model: Decoder, samples: Samples, readout: int) -> Scores:
    """By trial."""
    losses, baselines, correct = [], [], []
    count, sums = 0, torch.zeros(2, len(model.prior)).double()
    prior = model.prior.clamp(1e-6, 1 - 1e-6)
    for features, targets in samples.trials():
        outputs = model(features, readout)
        losses.append(model.loss(outputs, targets))
        baselines.append(model.loss(prior.log() if model.classes else prior.logit(), targets))
        if model.classes:
            hits = outputs.argmax(dim=1) == targets.argmax(dim=1)
        else:
            hits = (outputs > 0) == targets
        correct.append(doubled(hits.view(len(hits), -1)).mean(dim=1))
        count += len(targets)
        sums += torch.stack([doubled(targets).sum(0), doubled(targets).square().sum(0)]).cpu()
    loss, baseline, accuracy = (
        to_numpy(torch.cat(x)).reshape(len(samples.part.trials), -1).mean(axis=1)
        for x in (losses, baselines, correct)
    )
    if model.logistic:
        return {"information_bits": baseline - loss, "accuracy": accuracy}
    return {"r2": 1 - ratio(loss, float((sums[1] / count - (sums[0] / count) ** 2).mean()))}


def _synergy_errors(model: Decoder, test: Samples, intact: Scores, seed: int) -> dict[str, float]:
    """Each half is shuffled within itself, so intact and shuffled scores share their spikes."""
    rng = np.random.default_rng(derive_seed(seed, "halves"))
    trials = test.part.trials
    if len(trials) < 4:
        return {}

    def synergy(rows: np.ndarray) -> np.ndarray:
        half = replace(test, part=replace(test.part, trials=trials[rows]))
        shuffled = scores(model, half.shuffled(int(rng.integers(2**63))), 1)
        return np.array(
            [values[rows].mean() - shuffled[name].mean() for name, values in intact.items()]
        )

    halves = [np.array_split(rng.permutation(len(trials)), 2) for _ in range(_SPLITS)]
    gaps = np.array([synergy(first) - synergy(second) for first, second in halves])
    return dict(zip(intact, np.sqrt(np.mean(gaps**2, axis=0)) / 2, strict=True))


def evaluate(model: Decoder, data: Recording, seed: int) -> Results:
    results = Results()
    _, validation, test = model.samples(data)
    cases = {
        "test": Case("on held-out data", 0, test),
        "validation": Case("on validation data", 0, validation),
    }
    if model.layout.matched:
        cases["shuffled"] = Case(
            "trained and tested without noise correlations", 1, model.samples(data, seed)[2]
        )
        cases["mismatched"] = Case(
            "trained without noise correlations, and tested with them", 1, test
        )
    found = {name: scores(model, case.samples, case.readout) for name, case in cases.items()}
    for name, case in cases.items():
        for score, values in found[name].items():
            meaning = f"{_MEANINGS[score] if name == 'test' else 'The same'}, {case.words}"
            results.add(f"{name}/{score}", values.mean(), meaning, "the target does not vary")
    columns: dict[str, Any] = {
        "case": list(cases),
        "ridge": [model.ridges[x.readout].item() for x in cases.values()],
    }
    errors = _synergy_errors(model, test, found["test"], seed) if model.layout.matched else {}
    for score, intact in found["test"].items():
        columns[score] = [one[score].mean() for one in found.values()]
        columns[f"{score}_error"] = [standard_error(one[score]) for one in found.values()]
        if model.layout.matched:
            shuffled = found["shuffled"][score]
            results.add(
                f"synergy/{score}",
                intact.mean() - shuffled.mean(),
                "Intact less shuffled: above zero, noise correlations help",
            )
            results.add(
                f"synergy/{score}_error",
                errors.get(score, np.nan),
                "Its standard error, from random halves of the held-out repeats",
                "it takes 4 held-out repeats",
            )
    if not model.layout.matched:
        results.omitted["synergy/*"] = (
            "it takes a matched pair, which needs repeats of a known stimulus"
        )
    results.tables["scores"] = Table("Scores", "Errors are standard errors across trials.", columns)
    if model.layout.matched:
        results.plots["comparison"] = Plot(
            "With and without noise correlations",
            "Each point is a held-out repeat, and bars are standard errors. Mismatched is trained "
            "on shuffled responses and tested on intact ones.",
            partial(
                figures.comparison,
                {name: found[name] for name in ("test", "shuffled", "mismatched")},
            ),
        )
    caption = "The start of a held-out trial."
    if model.classes:
        caption = "The mean probability given to each class, on held-out repeats."
    elif model.layout.threshold is not None:
        caption += " Pixels count as white above the middle of their range."
    results.plots["decoded"] = Plot(
        "Decoded stimulus", caption, partial(figures.decoded, model, test)
    )
    results.plots["weights"] = Plot(
        "Weights",
        "Their root mean square over outputs, for each cell and delay.",
        partial(figures.weights, model),
    )
    return results
