import math

import numpy as np
import pytest

import retinazoo
from retinazoo import RetinazooError
from tests.readers.recordings.test_seeded_noise import looped


def test_salamander_cells_follow_the_noise_at_their_published_centres(real_data):
    real_data("salamander_checkerboard")
    recording = retinazoo.load_data("salamander_checkerboard")
    movie, counts = recording.blocks["train"].stimulus, recording.spikes[0]
    assert movie.shape == (1, 36000, 200, 150) and counts.sum() == 324017
    assert (movie[0, 0].sum(), movie[0, -1].sum()) == (15045, 15021)
    assert "assumed" in recording.provenance.credit and "16, 64" in recording.warnings[0]
    for cell in np.argsort(counts.sum(axis=0))[-3:]:
        x, y = (recording.positions[cell] / 30).astype(int)
        light = movie[0, :, y - 1 : y + 2, x - 1 : x + 2].mean(axis=(1, 2))
        fits = [np.corrcoef(light[:-lag], counts[lag:, cell])[0, 1] for lag in range(1, 8)]
        assert np.abs(fits).max() > 6 / math.sqrt(len(light))


def test_salamander_settings_choose_a_part(real_data):
    real_data("salamander_checkerboard")
    part = retinazoo.load_data(
        "salamander_checkerboard", duration=2, cells=[3, 0], crop=[0, 1, 0, 8], downsample=2
    )
    assert part.spikes.shape == (1, 60, 2) and part.positions[1].tolist() == [53 * 30, 119 * 30]
    first = looped("binary", -10000, 4, 2).mean(axis=1)
    assert part.blocks["train"].stimulus[0, 0, 0].tolist() == first.tolist()
    with pytest.raises(RetinazooError, match="to 1200 s"):
        retinazoo.load_data("salamander_checkerboard", duration=1300)
