"""Time and peak memory of whole runs, report included, as the cells and the duration grow.

    python benchmarks/retina_scaling.py [NAME ...] [--keep FOLDER]

The mosaics are simulated. Each run has the machine to itself, so start no other work beside it.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MOSAIC = "data=mosaic data.stimulus=checkerboard data.side={} data.duration={}"
REFERENCE = "100_cells"
RUNS = {
    "salamander_linear": "model=lnp data=salamander_checkerboard",
    "salamander_subunits": "model=lnp data=salamander_checkerboard model.encoder=subunits",
    "100_cells_linear": "model=lnp " + MOSAIC.format(10, 1800),
    REFERENCE: "model=deep_glm " + MOSAIC.format(10, 1800),
    "400_cells": "model=deep_glm " + MOSAIC.format(20, 1800),
    "5_hours": "model=deep_glm " + MOSAIC.format(10, 18_000),
}
SCORES = ("bits_per_spike", "psth_r", "psth_r_corrected", "noise_corr_r2", "runaway_fraction")


def whole_run(settings: str, folder: Path) -> tuple[float, float]:
    """The seconds and the peak gigabytes of one training command."""
    train = "import sys, retinazoo.cli; sys.exit(retinazoo.cli.main())"
    command = [sys.executable, "-c", train, "train", *settings.split(), f"output_dir={folder}"]
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=sys.stderr).pid, 0)
    if status:
        sys.exit(f"The run failed: {settings}")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(RUNS)}; all by default")
    parser.add_argument("--keep", type=Path, help="a folder to leave the runs in")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(RUNS):
        parser.error(f"there is no run called {', '.join(sorted(unknown))}")
    times = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names or RUNS:
            folder = Path(arguments.keep or scratch, name)
            times[name], peak = whole_run(RUNS[name], folder)
            metrics = json.loads((folder / "metrics.json").read_text())
            scores = [f"{s} {metrics[f'test/{s}']:.3f}" for s in SCORES if f"test/{s}" in metrics]
            print(f"{name}: {times[name]:.0f} s, {peak:.2f} GB, {', '.join(scores)}", flush=True)
    for name in "400_cells", "5_hours":
        if {name, REFERENCE} <= times.keys():
            print(f"{name} takes {times[name] / times[REFERENCE]:.1f} times as long as {REFERENCE}")


if __name__ == "__main__":
    main()
