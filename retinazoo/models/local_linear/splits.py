"""Which trials train, validate and test a local model, and which count as small."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from retinazoo.data.splits import evenly_spaced
from retinazoo.rig.trials import NONE, Trials

Mask = Bool[np.ndarray, " trial"]

_GROUPS = 5  # of amplitudes


@dataclass(frozen=True)
class Split:
    train: Mask
    validation: Mask
    test: Mask


def split_trials(trials: Trials, validation: float, test: float) -> Split:
    """Within each reference and shape, held-out trials are spread evenly over the amplitudes."""
    parts = np.zeros(len(trials.shape), dtype=int)
    for pair in np.unique([trials.reference, trials.shape], axis=1).T:
        members = np.flatnonzero(trials.of(*pair))
        members = members[np.argsort(trials.amplitudes[members] * (pair[1] != NONE), kind="stable")]
        for part, share in (2, test), (1, validation):
            left = members[parts[members] == 0]
            count = min(max(round(share * len(members)), 1), len(left) - 1)
            parts[left[evenly_spaced(count, len(left))]] = part
    return Split(parts == 0, parts == 1, parts == 2)


def by_amplitude(trials: Trials, chosen: Mask) -> list[np.ndarray]:
    """The numbers of the chosen trials, in groups of equal size from the smallest amplitude up."""
    indices = np.flatnonzero(chosen)
    return np.array_split(indices[np.argsort(trials.amplitudes[indices], kind="stable")], _GROUPS)


def small(trials: Trials) -> Mask:
    """Perturbations of at most the median amplitude of their reference and shape."""
    found = np.zeros(len(trials.shape), dtype=bool)
    for pair in np.ndindex(trials.references, trials.shapes):
        members = trials.of(*pair)
        found[members] = trials.amplitudes[members] <= np.median(trials.amplitudes[members])
    return found
