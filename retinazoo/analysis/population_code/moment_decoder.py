"""How well a response tells the moment of the stimulus at which it was given."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.special import xlogy

from retinazoo.analysis.population_code.sdme import ByBin, Fired, Targets

_LOGITS_AT_ONCE = 2**18
_STRENGTHS = (0.3, 1, 3, 10, 30, 100)  # of a prior rate, in repeats
_SHARES = (0.01, 0.05, 0.3, 1.0)  # of that rate which is the cell's mean, not its neighbouring bins


def decoded_information(
    fired: Fired, fields: ByBin, log_partitions: np.ndarray
) -> Float[np.ndarray, " repeat"]:
    """The mean of log P(bin | response) - log P(bin), in nats, under a maximum-entropy model.

    The couplings are the same in every bin, so they cancel. For responses that the model has not
    seen, the expected value is a lower bound on the information, however wrong the model is.
    """
    repeats, bins, cells = fired.shape
    rows = fired.reshape(-1, cells)
    packed = np.ascontiguousarray(np.packbits(rows, axis=1))
    packed = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)
    keys = packed[:, 0] if packed.shape[1] == 1 else packed.view(f"V{packed[0].nbytes}")[:, 0]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    patterns = sparse.csr_array(rows[first]).astype(np.float32)
    weights = np.ascontiguousarray(fields.T, dtype=np.float32)
    pooled = np.empty(len(first))
    size = max(_LOGITS_AT_ONCE // bins, 1)
    for start in range(0, len(first), size):
        logits = patterns[start : start + size] @ weights
        logits -= log_partitions.astype(np.float32)
        top = logits.max(axis=1, keepdims=True)
        logits -= top
        np.maximum(logits, -40, out=logits)  # smaller values only slow the exponential
        pooled[start : start + size] = np.log(np.exp(logits, out=logits).mean(axis=1)) + top[:, 0]
    own = np.array([fields[repeat].sum() for repeat in fired]) / bins - log_partitions.mean()
    return own - pooled[which].reshape(repeats, bins).mean(axis=1)


def smoothed(targets: Targets) -> Targets:
    """For a decoder of new repeats, which may rule out no spike.

    The PSTHs are drawn toward a prior, by as much as best predicts a repeat that is left out.
    """
    rates, repeats = targets.rates, targets.repeats
    padded = np.pad(rates, ((2, 2), (0, 0)), mode="reflect" if len(rates) > 2 else "edge")
    nearby = (3 * (padded[1:-3] + padded[3:-1]) + padded[:-4] + padded[4:]) / 8
    mean = (rates.mean(axis=0) * rates.size + 0.5 / repeats) / (rates.size + 1 / repeats)
    spikes, silences = repeats * rates, repeats * (1 - rates)
    every = rates.size // 20_000 + 1

    def prior(share: float) -> ByBin:
        return share * mean + (1 - share) * nearby

    def left_out(choice: tuple[float, float]) -> float:
        strength, expected = choice[0], prior(choice[1])[::every]
        sides = (spikes[::every], expected), (silences[::every], 1 - expected)
        total = repeats - 1 + strength
        return sum(xlogy(n, ((n - 1).clip(0) + strength * p) / total).sum() for n, p in sides)

    strength, share = max(((x, y) for x in _STRENGTHS for y in _SHARES), key=left_out)
    return replace(targets, rates=(spikes + strength * prior(share)) / (repeats + strength))
