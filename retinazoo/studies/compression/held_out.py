"""Clusters against the series, on blocks that neither was fitted to (Ramirez 2022, Eq. 5.11).

Most of a group's states are rare, so their rates are poorly known. Both rivals are therefore fitted
to the same estimate of those rates, which is shrunk toward the first order of the series.
"""

import numpy as np
from jaxtyping import Float
from scipy.special import expit, logit

from retinazoo.studies.compression import interactions as core
from retinazoo.studies.compression.clustering import Compressor, Counts, shared_information

Fields = Float[np.ndarray, "rival state"]

_STRENGTHS = 4.0 ** np.arange(-1, 9)  # samples
_FOLDS = 4
_UNSEEN = 0.01  # the samples that a state counts as, if it never occurs
_CERTAIN = 1e-9  # no rate comes nearer than this to 0 or 1


def held_out_fractions(
    table: core.Table,
    train: core.Blocks,
    halves: np.ndarray | None,
    most: int,
    orders: int,
    compressor: Compressor,
    shrinkage: bool,
) -> tuple[Float[np.ndarray, " size"], Float[np.ndarray, " order"]]:
    """The share of the test blocks' information that each M keeps, and each order of the series.

    One minus each is a coding cost. With `halves` of the test blocks, the information that they
    hold is corrected for bias.
    """
    fitted, tested = table[train].sum(axis=0), table[~train].sum(axis=0)
    available = shared_information(tested)
    if halves is not None:
        by_half = shared_information(np.tensordot(halves.astype(float), table, axes=1))
        available = 2 * available - by_half.mean()
    if shrinkage:
        fields = _shrunk_rivals(fitted, best_strength(table[train]), most, orders, compressor)
    else:
        fields = _plain_rivals(fitted, most, orders, compressor)
    constant = np.full(len(fitted), core.effective_field(fitted.sum(axis=0)))
    gains = core.code_length(constant, tested) - core.code_length(fields, tested)
    kept = gains / (available if available > 0 else np.nan)
    return kept[:most], kept[most:]


def shrunk_rates(
    counts: Counts, first_order: Float[np.ndarray, " state"], strength: float | np.ndarray
) -> Float[np.ndarray, "... state"]:
    """Each state's rate, after it is given `strength` more samples at the first order's rate."""
    rates = (counts[:, 1] + strength * expit(first_order)) / (counts.sum(axis=1) + strength)
    return rates.clip(_CERTAIN, 1 - _CERTAIN)


def best_strength(table: core.Table) -> float:
    """The one whose rates best predict some blocks from the others. It favours neither rival."""
    whole, lengths = table.sum(axis=0), np.zeros(len(_STRENGTHS))
    for fold in np.array_split(table, min(_FOLDS, len(table))):
        left_out = fold.sum(axis=0)
        rest = whole - left_out
        rates = shrunk_rates(rest, core.series_field(rest, 1), _STRENGTHS[:, None])
        lengths += left_out.sum() * core.code_length(logit(rates), left_out)
    return float(_STRENGTHS[lengths.argmin()])


def _shrunk_rivals(
    counts: Counts, strength: float, most: int, orders: int, compressor: Compressor
) -> Fields:
    first = core.series_field(counts, 1)
    rates, samples = shrunk_rates(counts, first, strength), counts.sum(axis=1)
    smooth = np.maximum(samples, _UNSEEN)[:, None] * np.stack([1 - rates, rates], axis=1)
    clusters = _cluster_fields(smooth, compressor(smooth, most).labels, np.full(2, _CERTAIN))
    beyond_first, precisions = logit(rates) - first, samples * rates * (1 - rates)
    higher = [first + core.fit_series(beyond_first, precisions, n) for n in range(2, orders + 1)]
    return np.array([*clusters, first, *higher])


def _plain_rivals(counts: Counts, most: int, orders: int, compressor: Compressor) -> Fields:
    base = core.effective_field(counts.sum(axis=0))
    one_sample = expit([-base, base])
    clusters = _cluster_fields(counts, compressor(counts, most).labels, one_sample)
    return np.array([*clusters, *(core.series_field(counts, n) for n in range(1, orders + 1))])


def _cluster_fields(counts: np.ndarray, labels: np.ndarray, added: np.ndarray) -> Fields:
    """For each row of `labels`, the log odds of each state's cluster, with `added` counts."""
    apart = labels + len(labels) * np.arange(len(labels))[:, None]
    silent, fired = (
        np.bincount(apart.ravel(), np.tile(x, len(labels))) + extra
        for x, extra in zip(counts.T, added, strict=True)
    )
    return np.log(fired / silent)[apart]
