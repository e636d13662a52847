"""Time the optimal clustering, for all M at once, against the reassignment loop.

    python benchmarks/compression.py

It needs salamander_160 under RETINAZOO_DATA. Both are compiled, and run on one thread, on each
cell's 256 states, for M up to 16. The loop has 10 restarts per M.
"""

import time

import numpy as np
from common import describe_machine, timed
from scipy.io import loadmat

from retinazoo.datasets.downloads import data_folder
from retinazoo.studies.compression.clustering import Compressor, shared_information
from retinazoo.studies.compression.interactions import Raster


def main() -> None:
    describe_machine()
    (path,) = (data_folder() / "salamander_160").glob("*.mat")
    raster = Raster(loadmat(path)["bint"].swapaxes(1, 2) > 0)
    partners = raster.partners(list(range(160)), np.ones(raster.blocks, dtype=bool), 8)
    tables = [
        raster.table(cell, raster.states(group), 256).sum(axis=0)
        for cell, group in enumerate(partners)
    ]
    (fast, best), (slow, loop) = (
        timed(
            lambda way=way: np.array([way(counts, 16).bits[1:] for counts in tables]),
            3,
            time.process_time,
        )
        for way in (Compressor("optimal"), Compressor("reassignment"))
    )
    print(f"loop {slow:.2f} s, ours {fast:.3f} s; {slow / fast:.0f} times as fast")
    print(
        f"the loop keeps {np.median(loop / best):.2%} of ours in the median, from "
        f"{(loop / best).min():.2%} to {(loop / best).max():.2%}"
    )
    available = shared_information(np.array(tables))[:, None]
    for tolerance in 0.04, 0.02, 0.01, 0.005:
        served = [np.mean(bits / available >= 1 - tolerance, axis=0) for bits in (loop, best)]
        theirs, ours = (np.argmax(x >= 0.9) + 2 if x.max() >= 0.9 else "over 16" for x in served)
        print(f"M* within {tolerance:.1%}: the loop {theirs}, ours {ours}")


if __name__ == "__main__":
    main()
