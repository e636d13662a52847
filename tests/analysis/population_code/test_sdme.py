"""The maximum-entropy fits, against sums over all patterns that are written out."""

import numpy as np
import pytest
from scipy.special import entr, logsumexp

from retinazoo.analysis.population_code.exact_fit import fit_exactly
from retinazoo.analysis.population_code.moment_decoder import decoded_information
from retinazoo.analysis.population_code.sampled_fit import fit_by_sampling
from retinazoo.analysis.population_code.sdme import Targets
from tests.analysis.test_information import WORDS, draw, pairwise


def energies(fields, couplings, words):
    return fields @ words.T + (words @ couplings * words).sum(axis=1) / 2


@pytest.mark.parametrize("cells", [1, 2, 5, 8])
def test_the_exact_fit_has_the_datas_moments_and_its_own_information(cells):
    fired = draw(pairwise(0, 20, mean=-1.5)[0], 400, 0)[:, :, :cells] > 0
    fit, words = fit_exactly(Targets.of(fired, False)), np.unique(WORDS[:, :cells], axis=0) * 1.0
    logs = energies(fit.fields, fit.couplings, words)
    assert fit.log_partitions == pytest.approx(logsumexp(logs, axis=1))
    p, rows = np.exp(logs - fit.log_partitions[:, None]), fired.reshape(-1, cells) * 1.0
    assert p @ words == pytest.approx(fired.mean(axis=0), abs=2e-3)
    assert (words.T * p.mean(axis=0)) @ words == pytest.approx(rows.T @ rows / len(rows), abs=3e-4)
    assert fit.information == pytest.approx(entr(p.mean(axis=0)).sum() - entr(p).sum() / len(p))
    rates = fired.mean(axis=0)[:, None]
    apart = np.where(words, rates, 1 - rates).prod(axis=2)
    expected = entr(apart.mean(axis=0)).sum() - entr(apart).sum() / len(p)
    assert fit.independent == pytest.approx(expected, abs=1e-4)


def test_sampling_finds_the_exact_fit():
    targets = Targets.of(draw(pairwise(1, 100, coupling=0.6)[0], 200, 0) > 0, False)
    exact = fit_exactly(targets)
    sampled = fit_by_sampling(targets, 200_000, np.random.default_rng(0))
    assert sampled.couplings == pytest.approx(exact.couplings, abs=0.1)
    logs = energies(sampled.fields, sampled.couplings, WORDS * 1.0)
    assert sampled.log_partitions == pytest.approx(logsumexp(logs, axis=1), abs=0.1)
    assert sampled.information == pytest.approx(exact.information, rel=0.03)
    assert sampled.independent == pytest.approx(exact.independent, rel=0.03)


@pytest.mark.parametrize("cells", [3, 70])
def test_the_decoded_information_is_the_log_posterior_over_the_prior(cells):
    rng = np.random.default_rng(0)
    fired, fields = rng.random((5, 7, cells)) < 0.2, rng.normal(size=(7, cells))
    log_partitions = rng.normal(size=7)
    logits = fired @ fields.T - log_partitions
    posterior = np.diagonal(logits - logsumexp(logits, axis=2, keepdims=True), axis1=1, axis2=2)
    expected = posterior.mean(axis=1) + np.log(7)
    assert decoded_information(fired, fields, log_partitions) == pytest.approx(expected, abs=1e-4)
