"""Absolute refractory periods.

A period of p bins is the shortest interval that a cell can produce: after a spike, the next
p - 1 bins are closed. A period of 1 closes nothing.
"""

import numpy as np
from jaxtyping import Bool, Int, Num

_SHORTEST = 10


def refractory_periods(
    spikes: Num[np.ndarray, "trial time cell"], longest: int
) -> Int[np.ndarray, " cell"]:
    """The floored median of each cell's 10 shortest intervals, in bins, up to `longest`.

    The median forgives a few sorting errors. A cell with fewer than 10 intervals gets 1.
    """
    periods = np.ones(spikes.shape[2], dtype=np.int64)
    for cell in range(len(periods)):
        trials, times = np.nonzero(spikes[:, :, cell])
        intervals = np.sort(np.diff(times)[np.diff(trials) == 0])
        if len(intervals) >= _SHORTEST:
            periods[cell] = min(np.median(intervals[:_SHORTEST]), max(longest, 1))
    return periods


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
