"""Scores and their ceiling, against scikit-learn and the true signal."""

import numpy as np
import pytest
from sklearn.metrics import explained_variance_score, r2_score

from retinazoo.analysis import scores
from tests.analysis.gaussian_repeats import gaussian


def test_the_noise_ceiling_is_the_score_of_the_true_signal():
    signal, counts = gaussian(4)
    true_score = scores.pearson(signal, counts.mean(axis=0))
    assert scores.noise_ceiling(counts) == pytest.approx(true_score, abs=0.01)


def test_scores_equal_scikit_learn():
    data, model = np.random.default_rng(0).random((2, 15))
    assert scores.r_squared(data, model + 1) == pytest.approx(r2_score(data, model + 1))
    found = scores.coefficient_of_determination(data, model + 1)
    assert found == pytest.approx(explained_variance_score(data, model))
