"""Finds one cell that was sorted twice, by spikes that coincide within about a millisecond.

Two cells that share a stimulus, or slower noise, also fire together, but just as often when one of
them is moved by a few milliseconds, or to another repeat. Copies of the same spikes do not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int, Num
from scipy import sparse
from scipy.stats import hypergeom

from retinazoo.analysis.scores import ratio

COARSEST_BIN = 0.0025
"""Seconds. In longer bins, distinct cells coincide too, and only near copies can be told."""
USUAL_SHARE = 0.3

_REACH = 0.001  # seconds
_COPY = 0.9  # the share that marks a near copy, in bins of any size
_FALSE_ALARMS = 0.01  # the chance that any pair coincides so often by luck
_CHUNK = 2**22  # cell-bins


@dataclass(frozen=True)
class Coincidences:
    """The pairs that share many spikes, from the most to the least."""

    first: Int[np.ndarray, " pair"]
    second: Int[np.ndarray, " pair"]
    shares: Float[np.ndarray, " pair"]
    """Of one cell's spikes, beyond chance: (observed - expected) / (1 - expected)."""
    expected: Float[np.ndarray, " pair"]
    duplicate: Bool[np.ndarray, " pair"]
    """False where the bins are too coarse to tell."""


def is_coarse(bin_size: float) -> bool:
    return bin_size > COARSEST_BIN * (1 + 1e-6)


def coinciding_pairs(
    spikes: Num[np.ndarray, "trial time cell"],
    bin_size: float,
    repeated: bool,
    least_share: float = USUAL_SHARE,
) -> Coincidences:
    """The pairs in which at least `least_share` of either cell's spikes coincide beyond chance.

    Chance is the most that coincide when the other cell is moved just out of reach, earlier or
    later, or to the next trial if the trials are `repeated`.

    >>> fired = np.random.default_rng(0).random((1, 20_000, 3)) < 0.01
    >>> fired[0, 1:, 2] = fired[0, :-1, 0]
    >>> found = coinciding_pairs(fired, 0.001, repeated=False)
    >>> found.first.tolist(), found.second.tolist(), found.duplicate.tolist()
    ([0], [2], [True])
    """
    totals, hits, chance = _counts(spikes, round(_REACH / bin_size + 1e-6), repeated)
    cells = len(totals)
    # A row is the cell whose spikes are counted, and a column the cell that they coincide with.
    shares = np.nan_to_num(ratio(hits - chance, totals[:, None] - chance))
    np.fill_diagonal(shares, 0)
    many = np.nonzero(shares >= least_share)
    certain = np.zeros_like(shares, dtype=bool)
    # Fisher's exact test of the two counts.
    luck = hypergeom.sf(hits[many] - 1, 2 * totals[many[0]], (hits + chance)[many], totals[many[0]])
    certain[many] = luck < _FALSE_ALARMS / cells**2
    shares = np.where(certain, shares, 0)

    larger = np.maximum(shares, shares.T)
    first, second = np.nonzero(np.triu(larger > 0))
    order = np.argsort(-larger[first, second], kind="stable")
    first, second = first[order], second[order]
    forward = shares[first, second] >= shares[second, first]
    own, other = np.where(forward, [first, second], [second, first])
    duplicate = np.full(len(first), not is_coarse(bin_size))
    for pair in np.flatnonzero(~duplicate & (shares[other, own] >= _COPY)):
        duplicate[pair] = _same_counts(spikes[..., first[pair]], spikes[..., second[pair]])
    return Coincidences(
        first=first,
        second=second,
        shares=shares[own, other],
        expected=chance[own, other] / totals[own],
        duplicate=duplicate,
    )


def _same_counts(first: np.ndarray, second: np.ndarray) -> bool:
    """Two Poisson counts differ, squared, by their sum on average, whatever rate they share."""
    mismatch = np.square(first.astype(np.int64) - second).sum()
    return bool(mismatch <= (1 - _COPY) * (first.sum() + second.sum()))


def _counts(spikes: np.ndarray, reach: int, repeated: bool) -> tuple[np.ndarray, ...]:
    """The bins in which each cell fires; those within `reach` bins of each other's; and chance."""
    trials, bins, cells = spikes.shape
    step = 2 * reach + 1
    totals = np.zeros(cells, dtype=np.int64)
    found = np.zeros((4, cells, cells), dtype=np.int32)
    for trial, start, stop in _chunks(trials, bins, max(_CHUNK // cells, 1)):
        size = stop - start
        own = _near(spikes[trial], start, stop, 0).T.tocsr()
        others = _near(spikes[trial], start - step, stop + step, reach)
        moved = [others[at : at + size] for at in (step, 0, 2 * step)]
        if repeated:
            moved.append(_near(spikes[(trial + 1) % trials], start, stop, reach))
        totals += own.sum(axis=1)
        for sums, other in zip(found, moved, strict=False):
            sums += (own @ other).toarray()
    return totals, found[0].astype(np.int64), found[1:].max(axis=0).astype(np.int64)


def _chunks(trials: int, bins: int, size: int) -> Iterator[tuple[int, int, int]]:
    for trial in range(trials):
        for start in range(0, bins, size):
            yield trial, start, min(start + size, bins)


def _near(spikes: np.ndarray, start: int, stop: int, reach: int) -> sparse.csr_array:
    """(bin, cell), for bins from `start` to `stop`: 1 where a spike is within `reach` bins."""
    first = max(start - reach, 0)
    times, cells = np.divmod(np.flatnonzero(spikes[first : stop + reach] > 0), spikes.shape[1])
    rows = (times + first - start)[:, None] + np.arange(-reach, reach + 1)
    inside = (rows >= 0) & (rows < stop - start)
    places = rows[inside], np.broadcast_to(cells[:, None], rows.shape)[inside]
    shape = stop - start, spikes.shape[1]
    return sparse.csr_array((np.ones(len(places[0]), dtype=bool), places), shape).astype(np.int32)
