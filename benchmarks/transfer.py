"""Does a core of subunits, trained on half of a retina, help the other half when data is scarce?

    python benchmarks/transfer.py

The core is trained on the even cells of salamander_checkerboard, with the usual split. The odd
cells get only the two minutes before the test part, of which a tenth is for validation. All models
are tested on the odd cells in the last fifth of the recording.
"""

import tempfile
import warnings
from pathlib import Path

from common import describe_machine

import retinazoo
from retinazoo import Block, Recording

TEST, SCARCE = slice(28_792, 36_000), slice(25_192, 28_792)  # frames


def main() -> None:
    warnings.simplefilter("ignore", retinazoo.RetinazooWarning)
    describe_machine()
    even, odd = (
        retinazoo.load_data("salamander_checkerboard", cells=list(range(first, 177, 2)))
        for first in (0, 1)
    )
    whole = odd.blocks["train"]
    blocks = {
        name: Block(whole.spikes[:, frames], whole.stimulus[0, frames], whole.frame_duration)
        for name, frames in (("train", SCARCE), ("test", TEST))
    }
    scarce = Recording(blocks, odd.bin_size, cell_ids=odd.cell_ids)
    subunits = {"model": "lnp", "model.encoder": "subunits"}
    with tempfile.TemporaryDirectory() as folder:
        core = Path(folder, "core")
        fits = {
            "core": (even, subunits),
            "frozen core": (scarce, {"init": core, "freeze_encoder": True}),
            "subunits from scratch": (scarce, subunits),
            "linear from scratch": (scarce, {"model": "lnp"}),
        }
        for name, (data, settings) in fits.items():
            quiet = {"figures": False, "trainer.progress": False, "output_dir": Path(folder, name)}
            metrics = retinazoo.train(data=data, overrides=settings | quiet).metrics
            print(
                f"{name}: {metrics['test/bits_per_spike']:.3f} bits per spike "
                f"({metrics['validation/bits_per_spike']:.3f} on validation); a constant has 0",
                flush=True,
            )


if __name__ == "__main__":
    main()
