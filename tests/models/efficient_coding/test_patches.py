import tracemalloc

import numpy as np
import pytest

import retinazoo
from retinazoo.models.efficient_coding import patches
from retinazoo.models.efficient_coding.patches import PatchSampler, PatchShape
from tests.readers.images.writers import MOVIE, RNG, write_png


@pytest.mark.parametrize("how", ["file", "nan", "border"])
def test_patches_are_exactly_the_windows_inside_the_mask(how):
    movie, inside = MOVIE[:4, :9, :10] / 255, np.zeros((9, 10), dtype=bool)
    inside[3:, 4:] = True
    np.save("mask.npy", inside)
    np.save(
        "a.npy", movie if how == "file" else np.where(inside, movie, {"nan": np.nan}.get(how, 0.3))
    )
    settings = {"mask_path": "mask.npy"} if how == "file" else {}
    scenes = retinazoo.load_data("movies", path="a.npy", **settings)
    assert bool(scenes.warnings) == (how == "border")
    frames = scenes.clips[0].read().cones(False)
    expected = {
        frames[t : t + 2, y : y + 4, x : x + 4][::-1].tobytes()
        for t in range(3)
        for y in range(3, 6)
        for x in range(4, 7)
    }
    drawn = PatchSampler(scenes.clips, PatchShape(2, 4, False), 0).pool(0).draw(2000, RNG)
    assert {patch.tobytes() for patch in drawn} == expected


def test_a_collection_larger_than_the_pool_is_never_loaded_whole(monkeypatch):
    for number in range(40):
        np.save(f"{number}.npy", RNG.integers(0, 256, (16, 64, 64), dtype=np.uint8))
    monkeypatch.setattr(patches, "POOL_BYTES", 2**21)
    tracemalloc.start()
    sampler = PatchSampler(
        retinazoo.load_data("movies", path=".").clips, PatchShape(2, 4, False), 0
    )
    first, second, again = (sampler.pool(n).draw(9, np.random.default_rng(0)) for n in (0, 1, 0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 40 * 16 * 64 * 64 / 2
    assert np.array_equal(first, again)
    assert not np.array_equal(first, second)


def test_large_images_share_a_pool_as_crops(monkeypatch):
    for number in range(8):
        write_png(f"{number}.png", RNG.integers(0, 256, (90, 90, 1), dtype=np.uint8))
    monkeypatch.setattr(patches, "POOL_BYTES", 8 * 90 * 90)
    clips = retinazoo.load_data("images", path=".").clips
    windows = np.lib.stride_tricks.sliding_window_view
    owner = {
        window.tobytes(): clip.scene
        for clip in clips
        for window in windows(clip.read().cones(False)[0, :, :, 0], (3, 3)).reshape(-1, 9)
    }
    drawn = PatchSampler(clips, PatchShape(1, 3, False), 0).pool(0).draw(500, RNG)
    assert len({owner[patch.tobytes()] for patch in drawn}) == 8
