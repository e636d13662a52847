"""What the overview says of units that may be one cell sorted twice."""

from functools import partial

import numpy as np

from retinazoo.analysis.coincidence import COARSEST_BIN, coinciding_pairs, is_coarse
from retinazoo.data.block import Block
from retinazoo.errors import listed
from retinazoo.results import Plot, Results, Table
from retinazoo.studies.overview import figures as draw


def add_duplicates(
    results: Results, block: Block, bin_size: float, ids: np.ndarray, least_share: float
) -> None:
    found = coinciding_pairs(block.spikes, bin_size, block.repeated, least_share)
    first, second = ids[found.first], ids[found.second]
    names = np.array([f"{a} and {b}" for a, b in zip(first, second, strict=True)])
    coarse, bins = is_coarse(bin_size), f"bins of {1000 * bin_size:.3g} ms"
    results.add(
        "cells/duplicate_pairs",
        found.duplicate.sum(),
        f"Pairs that are near copies, which is all that {bins} can show"
        if coarse
        else "Pairs whose spikes coincide so closely that they may be one cell",
    )
    results.add(
        "cells/undecided_pairs",
        (~found.duplicate).sum(),
        "Pairs that share many spikes, in bins too coarse to tell why",
    )
    if found.duplicate.any():
        results.warnings.append(
            f"These may each be one cell sorted twice: {listed(names[found.duplicate], 6)}. Keep "
            "one of each pair, with data.cells."
        )
    if not found.duplicate.all():
        results.warnings.append(
            f"These share many spikes, and {bins} are too coarse to tell whether they are one cell "
            f"or two: {listed(names[~found.duplicate], 6)}. If you have the spike times, read them "
            "with data.bin_size=0.001."
        )
    elif coarse:
        results.verdict.append(
            f"In {bins}, the search for cells that were sorted twice is sure only of near copies. "
            f"It needs bins of {1000 * COARSEST_BIN:g} ms or less for the rest."
        )
    if not len(names):
        return
    results.tables["duplicates"] = Table(
        "Likely duplicates",
        "The coincidence is the share of one unit's spikes that the other has too, beyond the "
        "share that is expected by chance.",
        {
            "first": first,
            "second": second,
            "coincidence": found.shares,
            "expected": found.expected,
            "duplicate": np.where(found.duplicate, "likely", "undecided"),
        },
    )
    results.plots["duplicates"] = Plot(
        "Units that share spikes",
        "One cell that was sorted twice gives a peak within a millisecond of zero. Two cells give "
        "a wider one.",
        partial(draw.coincidences, block.spikes, bin_size, found, names),
    )
