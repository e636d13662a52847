"""Fit one crop of salamander_checkerboard with retinazoo, open-retina and RFEst.

    python -m venv open-retina && open-retina/bin/pip install openretina==1.1.1
    python -m venv rfest && rfest/bin/pip install rfest==2.2.0
    python benchmarks/whole_retina.py results \\
        --open-retina-python open-retina/bin/python --rfest-python rfest/bin/python

Each contestant runs in its own process, on one thread, for up to 30 minutes of processor time.
The table gives its test score, in bits per spike, at its best validation score. A rival runs only
if its Python is given, and `--only` narrows the choice; the others' saved results are shown.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import retinazoo

HERE = Path(__file__).parent
SCRIPTS = {
    "retinazoo": HERE / "rivals" / "retinazoo_fit.py",
    "open_retina": HERE / "rivals" / "open_retina_fit.py",
    "rfest": HERE / "rivals" / "rfest_fit.py",
}
TOP, LEFT, SIDE = 74, 48, 56  # in the screen's pixels
MARGIN = 14  # the least distance from a cell's centre to the crop's edge
DOWNSAMPLE = 2
PIXEL_SIZE = 30.0  # µm
SPLIT = {"train": (10, 25_203), "validation": (25_203, 28_802), "test": (28_802, 36_000)}
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "JAX_PLATFORMS": "cpu",
    # The second flag makes RFEst's steps faster on one thread.
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false --xla_cpu_experimental_ynn_fusion_type=",
}


def write_crop(path: Path) -> None:
    data = retinazoo.load_data(
        "salamander_checkerboard", crop=[TOP, TOP + SIDE, LEFT, LEFT + SIDE], downsample=DOWNSAMPLE
    )
    block = data.blocks["train"]
    centers = np.round(data.positions[:, ::-1] / PIXEL_SIZE) - [TOP, LEFT]
    cells = np.flatnonzero(((centers >= MARGIN) & (centers < SIDE - MARGIN)).all(axis=1))
    np.savez(
        path,
        stimulus=np.asarray(block.stimulus[0], dtype=np.float32),
        spikes=block.spikes[0][:, cells],
        centers=(centers[cells] + 0.5) / DOWNSAMPLE - 0.5,
        cells=cells,
        **SPLIT,
    )


def run(python: str, script: Path, crop: Path, result: Path, seconds: float) -> None:
    command = [python, script, crop, result, "--seconds", str(seconds)]
    if shutil.which("taskset"):  # JAX sizes its thread pool by the cores it may use.
        command = ["taskset", "-c", str(max(os.sched_getaffinity(0))), *command]
    subprocess.run(command, env=os.environ | ONE_THREAD, check=True)


def best_of(curve: list[list[float]]) -> list[float]:
    """The seconds, validation score and test score where validation is highest."""
    return max(curve, key=lambda point: point[1])


def report(folder: Path) -> None:
    print(f"{'':12}{'validation':>12}{'test':>8}{'reached':>10}{'ran':>10}  stopped by")
    curves = {}
    for name in SCRIPTS:
        path = folder / f"{name}.json"
        if not path.exists():
            print(f"{name:12}{'not run':>12}")
            continue
        result = json.loads(path.read_text())
        curves[name] = result["curve"]
        seconds, validation, test = best_of(result["curve"])
        print(
            f"{name:12}{validation:12.3f}{test:8.3f}{seconds:8.0f} s{result['curve'][-1][0]:8.0f} s"
            f"  {'its own rule' if result['converged'] else 'the time limit'}"
        )
    if (ours := curves.pop("retinazoo", None)) and curves:
        rival = max(curves, key=lambda name: best_of(curves[name])[2])
        theirs, validation, test = best_of(curves[rival])
        ahead = [point[0] for point in ours if point[1] >= validation and point[2] >= test]
        if ahead:
            print(
                f"retinazoo passes both scores of {rival} at {ahead[0]:.1f} s, "
                f"{theirs / ahead[0]:.0f} times sooner."
            )
        else:
            print(f"retinazoo does not reach the scores of {rival}.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("results", type=Path, help="a folder for the crop and the results")
    parser.add_argument("--open-retina-python", metavar="PATH")
    parser.add_argument("--rfest-python", metavar="PATH")
    parser.add_argument("--only", nargs="*", choices=SCRIPTS, help="with no names, only report")
    parser.add_argument("--seconds", type=float, default=1800, help="processor time for each")
    arguments = parser.parse_args()

    pythons = {
        "retinazoo": sys.executable,
        "open_retina": arguments.open_retina_python,
        "rfest": arguments.rfest_python,
    }
    chosen = arguments.only
    if chosen is None:
        chosen = [name for name in SCRIPTS if pythons[name]]
    for name in chosen:
        if not pythons[name] or not shutil.which(pythons[name]):
            parser.error(f"give --{name.replace('_', '-')}-python the path of a Python with {name}")

    folder = arguments.results
    crop = folder / "crop.npz"
    if chosen and not crop.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_crop(crop)
    for name in chosen:
        run(pythons[name], SCRIPTS[name], crop, folder / f"{name}.json", arguments.seconds)
    report(folder)


if __name__ == "__main__":
    main()
