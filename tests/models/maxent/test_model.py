from itertools import product

import numpy as np
import pytest
import torch
from scipy.special import entr, logsumexp

import retinazoo
from retinazoo import Recording
from retinazoo.models.maxent import ising
from tests import small


def planted(cells, bins=1, seed=0, strength=0.5):
    rng = np.random.default_rng(seed)
    couplings = np.triu(strength * rng.standard_normal((cells, cells)), 1)
    return rng.normal(-1.5, 0.7, (bins, cells)) + (bins > 1) * rng.standard_normal(
        (bins, 1)
    ), couplings + couplings.T


def enumerated(fields, couplings):
    words = np.array(list(product((0, 1), repeat=len(couplings))))
    energies = fields @ words.T + (words @ couplings * words).sum(axis=1) / 2
    log_z = logsumexp(energies, axis=1)
    return words, np.exp(energies - log_z[:, None]), log_z


def fit(spikes, **settings):
    overrides = {f"model.{key}": value for key, value in settings.items()}
    return small.train("maxent", Recording.from_arrays(spikes, 0.02), **overrides)


def test_the_partition_function_sampler_and_entropy_agree_with_enumeration(monkeypatch):
    fields, couplings = planted(7, bins=3)
    _, p, log_z = enumerated(fields, couplings)
    assert ising.log_partition(
        torch.tensor(fields), torch.tensor(couplings)
    ).numpy() == pytest.approx(log_z)
    drawn = ising.sample(fields, couplings, 100_000, 0) @ 2 ** np.arange(7)[::-1]
    for codes, expected in zip(drawn.T, p, strict=True):
        assert np.abs(np.bincount(codes, minlength=128) / 100_000 - expected).sum() / 2 < 0.015
    words = enumerated(fields, couplings)[0]
    means, joint = ising.sampled_moments(fields, couplings, 50_000, 5, 0)
    assert means == pytest.approx(p @ words, abs=0.005)
    assert joint == pytest.approx(words.T * p.mean(axis=0) @ words, abs=0.003)
    exact = entr(p).sum(axis=1).mean(), log_z.mean()
    assert ising.entropy_and_log_partition(fields, couplings, 0, 0) == pytest.approx(exact)
    monkeypatch.setattr(ising, "EXACT_CELLS", 0)
    assert ising.entropy_and_log_partition(fields, couplings, 200_000, 0) == pytest.approx(
        exact, abs=0.02
    )


@pytest.mark.parametrize("exact_cells", [20, 0])
@pytest.mark.parametrize("bins", [1, 100])
def test_planted_couplings_are_recovered(monkeypatch, exact_cells, bins):
    monkeypatch.setattr(ising, "EXACT_CELLS", exact_cells)
    (fields, couplings), rng = planted(8, bins), np.random.default_rng(0)
    words, p, _ = enumerated(fields, couplings)
    spikes = words[np.stack([rng.choice(256, 60_000 // bins, p=row) for row in p], axis=1)].reshape(
        600, 100, 8
    )
    run = fit(spikes, stimulus_dependent=bins > 1, samples=60_000, rounds=8)
    assert np.sqrt(np.mean((run.model.couplings - couplings) ** 2)) < 0.06
    assert run.metrics["entropy/model"] == pytest.approx(
        entr(p).sum(axis=1).mean() / np.log(2), rel=0.02
    )
    assert run.metrics["entropy/resummed"] == pytest.approx(run.metrics["entropy/model"], rel=0.02)
    assert run.metrics["train/converged"] == 1 and run.metrics["test/covariance_r"] > 0.95


def test_a_shared_stimulus_makes_couplings_only_in_the_static_model():
    spikes = retinazoo.load_data(
        "population", cells=12, shared_noise=0, bins=300, repeats=300
    ).spikes
    static, by_bin = (
        np.diag(fit(spikes, stimulus_dependent=x).model.couplings, 1).mean() for x in (False, True)
    )
    assert static > 0.5 and abs(by_bin) < 0.04


@pytest.mark.slow
def test_forty_salamander_cells_are_matched_in_pairs_and_not_beyond(real_data):
    (path,) = real_data("salamander_160").glob("*.mat")
    data = retinazoo.load_data(
        "file", path=path, spikes="bint", axes=["trial", "cell", "time"], bin_size=0.02
    )
    metrics = small.train(
        "maxent",
        data,
        **{"model.cells": list(range(40)), "model.samples": 300_000},
    ).metrics
    assert metrics["train/mean_z"] < 0.5 and metrics["train/covariance_z"] < 0.5
    assert metrics["test/covariance_r"] > 0.997
    assert 1.5 < metrics["test/triplet_slope"] < 1.66
    assert metrics["test/silence_ratio"] == pytest.approx(0.76, abs=0.02)
    entropies = [metrics[f"entropy/{x}"] for x in ("model", "single", "second_order", "resummed")]
    assert entropies == pytest.approx([7.7, 8.7, 6.3, 8.3], abs=0.1)
