"""Time and memory to read a recording, at the usual size and at ten times that.

    python benchmarks/reading.py

The usual size is 100 cells at 10 Hz for 30 minutes, in 2 ms bins, under 32 × 32 pixels at 30 Hz.
Ten times that is five hours. Memory is the peak that Python and NumPy allocate.
"""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from common import describe_machine, timed

import retinazoo

CELLS, RATE, FRAME = 100, 10, 1 / 30


def write_phy(folder: Path, duration: int) -> None:
    rng = np.random.default_rng(0)
    count = CELLS * RATE * duration
    np.save(folder / "spike_times.npy", np.sort(rng.integers(0, duration * 20_000, count)))
    np.save(folder / "spike_clusters.npy", rng.integers(0, CELLS, count, np.int32))
    np.save(folder / "movie.npy", rng.integers(0, 2, (round(duration / FRAME), 32, 32), np.uint8))


def main() -> None:
    describe_machine()
    for duration in 1800, 18_000:
        with tempfile.TemporaryDirectory() as name:
            write_phy(folder := Path(name), duration)
            phy = {
                "groups": [],
                "sampling_rate": 20_000,
                "bin_size": 0.002,
                "frame_duration": FRAME,
            }
            readers = {
                "Phy": partial(
                    retinazoo.load_data,
                    "file",
                    path=folder,
                    stimulus_path=folder / "movie.npy",
                    **phy,
                ),
                "converted": partial(retinazoo.load_data, "file", path=folder / "x.h5"),
            }
            for label, read in readers.items():
                tracemalloc.start()
                seconds, recording = timed(read)
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                print(f"{duration} s, {label}: {seconds:.1f} s, {peak / 1e6:.0f} MB", flush=True)
                if label == "Phy":
                    recording.save(folder / "x.h5")
                del recording


if __name__ == "__main__":
    main()
