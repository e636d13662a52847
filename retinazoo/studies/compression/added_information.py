"""What a cell adds to its partners' information about the stimulus (Ramirez 2022, Eq. 5.26).

    added = I(cell; stimulus) - I(cell; partners) + I(cell; partners | stimulus)

If the first two terms are equal, the cell adds the third alone (Eq. 5.27), which is zero for cells
that are independent given the stimulus. The partners enter through their compressed state. Partners
and clusters are chosen on half of the repeats and measured on the other half, both ways round.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from retinazoo.studies.compression import interactions as core
from retinazoo.studies.compression.clustering import Compressor, shared_information
from retinazoo.studies.compression.levels import paired

FEWEST_REPEATS = 40
_SHIFTS = (-2, -1, 1, 2)  # repeats


@dataclass(frozen=True)
class Terms:
    """By target, in bits per bin."""

    partners: int
    stimulus: Float[np.ndarray, " target"]
    network: Float[np.ndarray, " target"]
    conditional: Float[np.ndarray, " target"]

    @property
    def added(self) -> Float[np.ndarray, " target"]:
        return self.stimulus - self.network + self.conditional


def network_terms(
    fired: Bool[np.ndarray, "repeat bin cell"],
    raster: core.Raster,
    targets: list[int],
    k: int,
    sizes: list[int],
    compressor: Compressor,
    progress: Callable[[int, str], None] = lambda *_: None,
) -> Float[np.ndarray, "2 target"]:
    """The bits that each target shares with its partners, and those given the stimulus.

    `sizes` has the number of clusters at each level, and so sets the number of partners.
    """
    bits = np.zeros((2, 2, len(targets)))
    for side in 0, 1:
        train = np.arange(raster.blocks) % 2 == side
        tested = ~train[raster.block_of_unit]
        partners = raster.partners(targets, train, k << (len(sizes) - 1))
        for row, target in enumerate(targets):
            groups = partners[row].reshape(-1, k)
            state = _compressed_state(raster, target, groups, train, sizes, compressor)
            seen = state.reshape(fired.shape[:2])[tested]
            bits[side, :, row] = shared_and_conditional(fired[tested, :, target], seen)
            progress(side * len(targets) + row + 1, "")
    return bits.mean(axis=0)


def shared_and_conditional(
    cell: Bool[np.ndarray, "repeat bin"], state: Int[np.ndarray, "repeat bin"]
) -> tuple[float, float]:
    """The bits between a cell and a state over all bins, and their mean within a bin.

    A bin has few samples, which inflates the second. So the value for the cell in nearby repeats is
    taken off: it has the same inflation and the same slow drift, and shares no noise. The bias that
    is left is extrapolated away in 1 / repeats.
    """
    size = int(state.max()) + 1
    places = 2 * (np.arange(state.shape[1]) * size + state)

    def by_bin(repeats: slice, shift: int) -> np.ndarray:
        codes = places[repeats] + np.roll(cell[repeats], shift, axis=0)
        counts = np.bincount(codes.ravel(), minlength=2 * size * state.shape[1])
        return counts.reshape(-1, size, 2)

    def beyond_shifted(repeats: slice) -> float:
        own, *shifted = (_mean_bits(by_bin(repeats, shift)) for shift in (0, *_SHIFTS))
        return own - float(np.mean(shifted))

    whole, halves = slice(None), (slice(0, None, 2), slice(1, None, 2))
    conditional = 2 * beyond_shifted(whole) - np.mean([beyond_shifted(x) for x in halves])
    return float(shared_information(by_bin(whole, 0).sum(axis=0))), float(conditional)


def _mean_bits(counts: Int[np.ndarray, "bin state 2"]) -> float:
    varies = counts.sum(axis=1).min(axis=1) > 0
    return float(shared_information(counts[varies]).sum() / len(counts))


def _compressed_state(
    raster: core.Raster,
    target: int,
    groups: Int[np.ndarray, "group partner"],
    train: core.Blocks,
    sizes: list[int],
    compressor: Compressor,
) -> Int[np.ndarray, " sample"]:
    states, size = [raster.states(group) for group in groups], 2 ** groups.shape[1]
    for m in sizes:
        tables = (raster.table(target, x, size)[train].sum(axis=0) for x in states)
        labels = [compressor(counts, m).labels[-1] for counts in tables]
        if len(states) > 1:
            states, size = paired(states, labels, m), m * m
    return labels[0].take(states[0])
