import numpy as np
import pytest

import retinazoo
from retinazoo.datasets.simulated import lattice


def test_the_lattices_correction_keeps_rates_while_coupling_adds_noise_correlation():
    from retinazoo.analysis.correlations import covariances

    alone, coupled = (
        retinazoo.load_data("lattice", coupling=x, duration=0.6, repeats=3000).spikes
        for x in (0, 2.5)
    )
    assert coupled.mean() == pytest.approx(alone.mean(), rel=0.02)
    assert np.corrcoef(alone.mean(axis=0).ravel(), coupled.mean(axis=0).ravel())[0, 1] > 0.99
    noise = [covariances(x).noise_correlation[lattice.NEIGHBOURS].mean() for x in (alone, coupled)]
    assert abs(noise[0]) < 0.005 and noise[1] > 0.08
