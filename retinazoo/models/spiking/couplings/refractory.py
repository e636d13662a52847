"""Absolute refractory periods.

A period of p bins is the shortest interval that a cell can produce: after a spike, the next
p - 1 bins are closed. A period of 1 closes nothing.
"""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Int, Num

_SHORTEST = 10


def refractory_periods(
    spikes: Iterable[Num[np.ndarray, "time cell"]], longest: int
) -> Int[np.ndarray, " cell"]:
    """The floored median of each cell's 10 shortest intervals, in bins, up to `longest`.

    `spikes` gives the trials. The median forgives a few sorting errors. A cell with fewer than 10
    intervals gets 1.
    """
    shortest: dict[int, np.ndarray] = {}
    for trial in spikes:
        times, cells = np.divmod(np.flatnonzero(trial > 0), trial.shape[1])
        ends = np.bincount(cells, minlength=trial.shape[1]).cumsum()[:-1]
        for cell, spike_times in enumerate(np.split(times[np.argsort(cells, kind="stable")], ends)):
            intervals = np.append(shortest.get(cell, []), np.diff(spike_times))
            shortest[cell] = np.sort(intervals)[:_SHORTEST]
    medians = [np.median(x) if len(x) == _SHORTEST else 1 for x in shortest.values()]
    return np.minimum(medians, max(longest, 1)).astype(np.int64)


def refractory_bins(
    spikes: Num[np.ndarray, "trial time cell"], periods: Int[np.ndarray, " cell"]
) -> Bool[np.ndarray, "trial time cell"]:
    """Where each cell is refractory after its own spikes.

    >>> refractory_bins(np.array([0, 1, 0, 0, 0]).reshape(1, 5, 1), np.array([3])).ravel()
    array([False, False,  True,  True, False])
    """
    closed = np.zeros(spikes.shape, dtype=bool)
    for lag in range(1, periods.max()):
        closed[:, lag:] |= (spikes[:, :-lag] > 0) & (periods > lag)
    return closed
