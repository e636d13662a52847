"""Eqs. 5.26 and 5.27 on simulated cells, whose every term is known by enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.special import entr, softmax

import retinazoo
from retinazoo.studies.compression.added_information import shared_and_conditional

WORDS = np.array(list(product((0, 1), repeat=5)))


def planted(coupling, repeats, bins=600, seed=0):
    """Spikes of five cells, and the chance of each word in each bin."""
    rng = np.random.default_rng(seed)
    fields = -2.5 + 1.5 * rng.standard_normal((bins, 1)) + rng.standard_normal((bins, 5))
    chances = softmax(fields @ WORDS.T + coupling * WORDS[:, 0] * WORDS[:, 1:].sum(axis=1), axis=1)
    return WORDS[np.stack([rng.choice(32, repeats, p=row) for row in chances], axis=1)], chances


def exact(chances):
    """For the first cell: stimulus, network, conditional and added bits, each by its definition."""

    def about_stimulus(p):
        return (entr(p.mean(axis=0)).sum() - entr(p).sum(axis=1).mean()) / np.log(2)

    def between(p):
        return (entr(p.sum(axis=0)).sum() + entr(p.sum(axis=1)).sum() - entr(p).sum()) / np.log(2)

    joint = chances.reshape(-1, 2, 16)
    return (
        about_stimulus(joint.sum(axis=2)),
        between(joint.mean(axis=0)),
        np.mean([between(one) for one in joint]),
        about_stimulus(chances) - about_stimulus(joint.sum(axis=1)),
    )


def analyse(spikes):
    settings = {"k": 2, "levels": 2, "cells": [0], "tolerance": 0.001, "splits": 2}
    overrides = {f"analysis.{key}": x for key, x in settings.items()} | {"figures": False}
    data = retinazoo.Recording.from_arrays(spikes, 0.02)
    return retinazoo.evaluate(analysis="compression", data=data, overrides=overrides).metrics


@pytest.mark.parametrize("coupling", [0, 0.5, 1])
def test_each_term_is_the_planted_one(coupling):
    spikes, chances = planted(coupling, 300)
    metrics, truth = analyse(spikes), exact(chances)
    names = "stimulus", "network", "conditional", "added"
    found = [metrics[f"compression/{name}_information_bits"] for name in names]
    assert found == pytest.approx(truth, rel=0.05, abs=0.002)
    assert metrics["compression/network_over_stimulus"] == pytest.approx(
        truth[1] / truth[0], rel=0.05
    )


def test_drift_is_not_taken_for_shared_noise():
    rng = np.random.default_rng(0)
    rates = np.linspace(0.05, 0.6, 200)[:, None, None]
    cell, other = np.moveaxis(rng.random((200, 4000, 2)) < rates, 2, 0)
    shared, conditional = shared_and_conditional(cell, other.astype(int))
    assert shared > 0.008 and abs(conditional) < 0.1 * shared


def test_few_repeats_give_no_terms():
    metrics = analyse(planted(1, 20)[0])
    assert "compression/network_over_stimulus_level2" in metrics
    assert "compression/added_information_bits" not in metrics
