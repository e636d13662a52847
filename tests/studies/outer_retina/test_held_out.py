"""Costs on held-out wavelengths, against plain refits and planted circuits."""

import numpy as np
import pytest

from retinazoo.data.provenance import Provenance
from retinazoo.data.spectra import Curves, Spectra
from retinazoo.studies.outer_retina.held_out import band_errors
from tests import small
from tests.models.outer_retina.runs import GRID, curves, fit

LINEAR = {"model.gain": "linear", "model.fit.restarts": 6}


def planted(noise, seed=0, **overrides):
    truth = small.untrained("outer_retina", curves(np.ones((31, 3))), **LINEAR, **overrides)
    truth.vector.data.copy_(truth.wiring.starts(1, 99)[0].clamp(-0.8, 0.8))
    responses = truth.steady_state(truth.cone_inputs(GRID))
    return truth, responses + noise * np.random.default_rng(seed).standard_normal((31, 3))


def test_a_band_scores_what_a_fit_without_it_does():
    truth, targets = planted(0.1)
    errors = band_errors(truth, curves(targets), 3, 0)
    band = slice(11, 21)
    rest = Curves(list("abc"), np.delete(GRID, band), np.delete(targets, band, axis=0))
    model = fit(Spectra(rest, Provenance("planted")), gain="linear").model
    predicted = model.steady_state(model.cone_inputs(GRID[band]))
    assert errors.circuit[1] == pytest.approx(np.square(predicted - targets[band]).sum(), rel=1e-2)
    assert errors.flat[1] == pytest.approx(np.square(rest.values.mean(0) - targets[band]).sum())


def test_a_planted_second_layer_wins_and_a_spare_one_does_not():
    def excess_of_one_layer(targets):
        one, two = (
            band_errors(planted(0, **{"model.second_layer": x})[0], curves(targets), 8, 0)
            for x in (False, True)
        )
        difference, error = one.excess_over(two)
        return difference / error

    assert excess_of_one_layer(planted(0.02)[1]) > 2
    assert excess_of_one_layer(planted(0.02, **{"model.second_layer": False})[1]) < 2


def test_learned_peaks_are_fitted_without_the_band_too():
    truth, targets = planted(0, **{"model.learn_peaks": True})
    assert band_errors(truth, curves(targets), 3, 0).circuit.sum() < 1e-4
