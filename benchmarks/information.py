"""Time the resummed estimate on 160 cells against a plain NumPy loop over bins and cells.

    python benchmarks/information.py

It needs salamander_160 under RETINAZOO_DATA. Both give the uncorrected estimate, on one thread;
ours also gives every other method's, and all synergies.
"""

import time
import tracemalloc

import numpy as np
from common import describe_machine, timed
from scipy.io import loadmat
from scipy.special import entr
from threadpoolctl import threadpool_limits

from retinazoo.analysis.information import estimate_information
from retinazoo.datasets.downloads import data_folder


def plain_entropy(rows: np.ndarray) -> float:
    """Each cell in turn, against those kept before it. Dependent cells are left out, as in ours."""
    means = rows.mean(axis=0)
    order = np.argsort(-(means * (1 - means)).round(12), kind="stable")
    cells = order[(means[order] > 0) & (means[order] < 1)]
    x, means = rows[:, cells].astype(np.float32), means[cells]
    joint = (x.T @ x).astype(float) / len(x)
    singles = entr(means) + entr(1 - means)
    scales = np.sqrt(means * (1 - means))
    rho = (joint - np.outer(means, means)) / np.outer(scales, scales)
    left = rho.copy()
    kept = np.zeros(len(cells), dtype=bool)
    total = 0.0
    for i, mean in enumerate(means):
        if left[i, i] > 1e-9:
            both, other = joint[i, kept], means[kept]
            table = np.array([both, mean - both, other - both, 1 - mean - other + both]).clip(0)
            total += entr(table).sum() - singles[kept].sum() - (kept.sum() - 1) * singles[i]
            total += (np.log(left[i, i]) - np.log1p(-(rho[i, kept] ** 2)).sum()) / 2
            left[i + 1 :, i + 1 :] -= np.outer(left[i + 1 :, i], left[i, i + 1 :] / left[i, i])
            kept[i] = True
    return total / np.log(2)


def plain(spikes: np.ndarray) -> float:
    noise = np.mean([plain_entropy(rows) for rows in spikes.swapaxes(0, 1)])
    return plain_entropy(spikes.reshape(-1, spikes.shape[2])) - noise


def ours(spikes: np.ndarray) -> float:
    return (
        estimate_information(spikes, bias_correction=False, intervals=False)
        .information["resummed"]
        .value
    )


def main() -> None:
    describe_machine()
    (path,) = (data_folder() / "salamander_160").glob("*.mat")
    spikes = np.ascontiguousarray(loadmat(path)["bint"].swapaxes(1, 2))
    ours(spikes[:, :2])  # compiles
    (slow, expected), (fast, found) = (
        timed(lambda f=f: f(spikes), 3, time.process_time) for f in (plain, ours)
    )
    print(
        f"plain {slow:.2f} s ({expected:.6f} bits), ours {fast:.3f} s ({found:.6f}); "
        f"{slow / fast:.1f} times as fast"
    )
    for copies in 1, 10:
        longer = np.tile(spikes, (1, copies, 1))
        tracemalloc.start()
        ours(longer)
        print(
            f"{longer.shape[1]} bins: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB beyond the "
            "input"
        )
        tracemalloc.stop()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
