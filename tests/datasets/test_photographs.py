import numpy as np
import pytest

import retinazoo
from retinazoo.models.efficient_coding.patches import PatchShape, split_scenes


def test_simulated_drift_has_the_velocity_asked_for_and_whole_photographs_are_held_out():
    scenes = retinazoo.load_data(
        "moving_photographs", directions=[90], speed=1.5, speed_spread=0, occluders=0, clips=2
    )
    frames = next(clip for clip in scenes.clips if clip.scene == "grass").read().frames[..., 0]
    assert frames[2, :-3] == pytest.approx(frames[0, 3:], abs=1e-5)  # three pixels up
    split = split_scenes(scenes, PatchShape(4, 6, False))
    parts = [{clip.scene for clip in part} for part in (split.train, split.validation, split.test)]
    assert ([len(part) for part in parts], len(set.union(*parts))) == ([4, 1, 1], 6)


def test_the_kyoto_thumbnails_have_their_known_cone_statistics(real_data):
    real_data("kyoto_thumbnails")
    scenes = retinazoo.load_data("kyoto_thumbnails")
    pixels = np.concatenate([clip.read().cones(True).reshape(-1, 3) for clip in scenes.clips])
    assert len(scenes.clips) == 62
    assert np.corrcoef(pixels.T)[0, 1] == pytest.approx(0.996, abs=0.002)
