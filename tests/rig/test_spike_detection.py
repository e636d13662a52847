import numpy as np
import pytest

from retinazoo import SpikeDetector


def test_the_detector_finds_planted_spikes_across_chunk_borders():
    rng, rate = np.random.default_rng(0), 20_000
    voltage = (
        rng.uniform(-5, 5, (2 * rate, 3))
        + 300
        + 100 * np.sin(2 * np.pi * 3 * np.arange(2 * rate) / rate)[:, None]
    )
    planted = [(997, 0), (1000, 2), (1999, 1), (7000, 0), (12_345, 2)]
    for sample, electrode in planted:
        voltage[rate + sample : rate + sample + 8, electrode] -= 60 * np.hanning(8)
    found = []
    for size in rate, 1000, 7:
        detector = SpikeDetector(voltage[:rate], rate)
        spikes = [detector.detect(voltage[x : x + size]) for x in range(rate, 2 * rate, size)]
        found.append([np.concatenate(x).tolist() for x in zip(*spikes, strict=True)])
    assert found[0] == found[1] == found[2] and found[0][1] == [x for _, x in planted]
    assert rate * np.array(found[0][0]) == pytest.approx([x for x, _ in planted], abs=3)
