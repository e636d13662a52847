"""Six OFF cells of a rat retina under a moving bar."""

from dataclasses import dataclass

import numpy as np
from scipy.io import loadmat

from retinazoo.data.block import Block
from retinazoo.data.provenance import Provenance
from retinazoo.data.recording import Recording
from retinazoo.datasets.downloads import CatalogEntry, fetch

ENTRY = CatalogEntry(
    folder="rat_bars",
    url="https://raw.githubusercontent.com/gmahuas/2stepGLM/"
    "7478ad3b4669bd2da168c817432264269e07cff0/data",
    checksums={
        "nonrepeat_data_bars.mat": (
            "0e23ba9f6b80f1bbcff6b840f40802f70a312404a5223e0819c8087ddd90d0cb"
        ),
        "repeat_data_bars.mat": "b2e73934be9feaaa888206c66969518599d117c61520b3a791c61b48fa7eb109",
        "test_data_bars.mat": "49d1bcd99357aa1d4e71d59e7e8e9d7dd75160785ab72e78ab66726009eef5e6",
    },
)
_CREDIT = "Mahuas, Isacchini, Marre, Ferrari & Mora, NeurIPS 2020 (MIT licence)"
_BIN_SIZE = 1 / 600
_BINS_PER_FRAME = 10


@dataclass(frozen=True)
class RatBars:
    name: str

    def load(self) -> Recording:
        folder = fetch(ENTRY)
        train, repeats, test = (loadmat(folder / name) for name in ENTRY.checksums)

        def block(spikes: np.ndarray, stimulus: np.ndarray) -> Block:
            """From (cell, bin, trial), and (height, width, bin, trial) stored once per bin."""
            frames = stimulus[:, :, ::_BINS_PER_FRAME].transpose(3, 2, 0, 1).copy()
            return Block(spikes.T, frames, _BINS_PER_FRAME * _BIN_SIZE)

        # Two files hold receptive-field outlines, and they disagree. Noise correlation falls with
        # the distances in the file of repeats, and hardly at all with those in the other.
        centres = np.stack([repeats["Xell"].mean(axis=0), repeats["Yell"].mean(axis=0)], axis=1)
        return Recording(
            {
                "train": block(train["spikes_train"], train["stimulus"]),
                "repeats": Block(repeats["spikes_train"].T),
                "test": block(test["spikes_test"], test["stimulus_test"][..., None]),
            },
            _BIN_SIZE,
            positions=centres,
            position_unit="arbitrary units",
            provenance=Provenance("rat_bars", _CREDIT),
        )
