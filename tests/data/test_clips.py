import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader, Dataset

from retinazoo import Block, Recording, RetinazooError
from retinazoo.data.splits import USUAL_SPLIT
from retinazoo.harness.config import compose


def numbered(frames, ratio, trials=2):
    """Every frame shows its number, and the counts of every bin give that of its frame."""
    shown = ((np.arange(int(frames * ratio)) + 0.5) / ratio).astype(int)
    movies = np.arange(frames) + 1000 * np.arange(trials)[:, None]
    return Block(movies[:, shown, None], movies[:, :, None, None], 0.01 * ratio)


@pytest.mark.parametrize("ratio", [1, 4, 10 / 3])
def test_clips_are_aligned_and_the_parts_share_no_frame(ratio):
    recording, seen = Recording({"train": numbered(900, ratio)}, 0.01), []
    for part in "train", "validation", "test":
        clips = recording.dataset(part, duration=0.6)
        assert isinstance(clips, Dataset)
        stimulus, spikes = next(iter(DataLoader(clips, batch_size=len(clips))))
        assert stimulus.dtype == spikes.dtype == torch.float32
        frames = ((torch.arange(spikes.shape[1]) + 0.5) / ratio).long()
        lag = spikes[:, :, 0] - stimulus[:, frames, 0, 0]
        assert lag.abs().mean() < (0.15 if ratio % 1 else 1e-9)
        seen.append(set(stimulus.flatten().tolist()))
    assert sum(map(len, seen)) == len(set.union(*seen))
    assert set(range(40, 600)) | set(range(1040, 1600)) <= seen[0]
    assert max(seen[2]) == 1899


def test_each_presentation_is_a_clip():
    block = numbered(100, 2, trials=1)
    recording = Recording({"train": Block(block.spikes, block.stimulus, 0.02, segment=10)}, 0.01)
    clips = recording.dataset()
    assert [x.stimulus.flatten().tolist() for x in clips] == np.arange(70).reshape(-1, 5).tolist()


def test_the_parts_are_those_of_a_default_run():
    scoring = compose("train", ["model=lnp"])["model"]["scoring"]
    names = "validation_fraction", "test_fraction", "skip"
    assert list(USUAL_SPLIT.values()) == [scoring[name] for name in names]


def test_what_cannot_be_cut_is_explained():
    with pytest.raises(RetinazooError, match="Did you mean 'validation'"):
        Recording({"train": numbered(900, 1)}, 0.01).dataset("valid")
    with pytest.raises(RetinazooError, match="no stimulus"):
        Recording.from_arrays(np.ones((1, 900, 2)), 0.01).dataset()
