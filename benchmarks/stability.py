"""Five seeds of every encoder on four data sets: does any fit diverge?

    python benchmarks/stability.py [--data NAME ...] [--encoders NAME ...] [--epochs N]

Each fit is `model=lnp` with default settings, since the encoder's stage is the same in the two-step
models. A fit diverges if it ends in an error, and stumbles if its validation score ever falls a
quarter below its best so far. The images need salamander_images under RETINAZOO_DATA.
"""

import argparse
import tempfile
import time
import warnings
from typing import Any

import numpy as np
import torch
from common import describe_machine

import retinazoo
from retinazoo.datasets.downloads import data_folder

ENCODERS = ("linear", "subunits", "time_distributed", "space_time")
IMAGES = data_folder() / "salamander_images"
DATA: dict[str, tuple[str, dict[str, Any]]] = {
    "rat_bars": ("rat_bars", {}),
    "images": (
        "file",
        {
            "path": IMAGES / "spikes.mat",
            "spikes": "Spikes",
            "axes": ["stimulus", "cell", "trial"],
            "time_unit": "ms",
            "trial_duration": 0.3,
            "bin_size": 0.005,
            "stimulus_path": IMAGES / "images",
            "frame_shape": [256, 256],
            "frame_dtype": "uint8",
            "flash": 0.2,
            "background": 128,
            "downsample": 16,
        },
    ),
    "mosaic": ("mosaic", {"side": 10, "stimulus": "checkerboard", "duration": 1800}),
    "salamander": ("salamander_checkerboard", {}),
}


def fit(data: retinazoo.Recording, encoder: str, seed: int, epochs: int | None) -> str:
    settings = {"model.encoder": encoder, "figures": False, "trainer.progress": False}
    if epochs and encoder != "linear":
        settings["model.encoder.training.epochs"] = epochs
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = retinazoo.train("lnp", data, seed=seed, output_dir=folder, overrides=settings)
        except retinazoo.RetinazooError as error:
            return f"DIVERGED: {error}"
        saved = torch.load(run.path / "checkpoints/last.ckpt", weights_only=True)
    history = saved["position"]["history"]["stimulus"]
    scores = np.array([epoch.get("validation_bits_per_spike", 0.0) for epoch in history])
    stumbles = np.count_nonzero(~(scores >= 0.75 * np.maximum.accumulate(scores)))
    return (
        f"{run.metrics['test/bits_per_spike']:.3f} bits per spike, "
        f"r {run.metrics['test/psth_r']:.3f}, {len(history)} epochs, {stumbles} stumbles, "
        f"{'converged' if run.metrics['train/converged'] else 'still rising'}, "
        f"{time.process_time() - start:.0f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=DATA, default=list(DATA))
    parser.add_argument("--encoders", nargs="+", choices=ENCODERS, default=ENCODERS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--epochs", type=int, help="the most, for all but the linear encoder")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", retinazoo.RetinazooWarning)
    describe_machine()
    for name in arguments.data:
        data = retinazoo.load_data(DATA[name][0], **DATA[name][1])
        for encoder in arguments.encoders:
            for seed in arguments.seeds:
                outcome = fit(data, encoder, seed, arguments.epochs)
                print(f"{name}, {encoder}, seed {seed}: {outcome}", flush=True)


if __name__ == "__main__":
    main()
