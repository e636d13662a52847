"""The best estimate, against populations whose information is known."""

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.special import entr, expit

from benchmarks import information_coverage as known
from retinazoo.analysis.information import estimate_information
from retinazoo.analysis.population_code.best import best_estimate
from tests.analysis.test_information import WORDS, draw, pairwise


def bits(p):
    return (entr(p.mean(axis=0)).sum() - entr(p).sum() / len(p)) / np.log(2)


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_strong_correlations_defeat_the_expansions_but_not_the_best_estimate():
    p, truth = pairwise(0, 200, mean=-4, coupling=1.2)
    rates = (p @ WORDS)[:, None]
    synergy = truth - bits(np.where(WORDS, rates, 1 - rates).prod(axis=2))
    found = estimate_information(draw(p, 60, 0))
    assert found.best_method == "sdme"
    assert holds(found.information["best"], truth) and holds(found.synergy["best"], synergy)
    assert found.synergy["best"].value == pytest.approx(synergy, rel=0.15)
    assert 0.7 * truth < found.information["lower_bound"].value < truth
    assert not holds(found.synergy["resummed"], synergy)
    assert "resummed" in found.warnings[-1]


def test_with_many_repeats_the_histogram_finds_what_the_model_cannot():
    """The rates never change, and the stimulus sets only the sign of the correlation."""
    p = np.tile([[0.45, 0.05, 0.05, 0.45], [0.05, 0.45, 0.45, 0.05]], (10, 1))
    rng = np.random.default_rng(0)
    words = np.stack([rng.choice(4, 400, p=row) for row in p], axis=1)
    found = estimate_information(words[..., None] >> np.arange(2) & 1)
    assert found.best_method == "histogram"
    assert holds(found.information["best"], bits(p)) and holds(found.synergy["best"], bits(p))


@pytest.mark.parametrize("repeats", [4, 9])
def test_few_repeats_give_bounds_that_hold(repeats):
    p, truth = pairwise(0, 100, coupling=0)
    found = estimate_information(draw(p, repeats, 0))
    assert found.best_method == "bounds" and any("bounds" in x for x in found.warnings)
    assert holds(found.information["best"], truth) and holds(found.synergy["best"], 0)


@pytest.mark.parametrize("rate", [0, 0.003, 0.2, 1])
def test_cells_that_ignore_the_stimulus_carry_nothing(rate):
    found = estimate_information(np.random.default_rng(0).random((40, 200, 3)) < rate)
    assert found.information["best"].low == 0 and found.information["lower_bound"].low <= 1e-6
    assert found.synergy["best"].low - 1e-6 <= 0 <= found.synergy["best"].high + 1e-6


def test_threads_do_not_change_it():
    fired = draw(pairwise(0, 30)[0], 30, 0) > 0
    assert best_estimate(fired, False, 0, threads=2) == best_estimate(fired, False, 0)


def test_shared_drift_is_not_counted_as_synergy():
    rng = np.random.default_rng(0)
    fields = rng.normal(-1.5, 1, (400, 1)) + rng.normal(0, 0.4, (400, 5))
    fired = rng.random((60, 400, 5)) < expit(fields + np.linspace(-1.2, 1.2, 60)[:, None, None])
    mixed, plain = (estimate_information(x) for x in (fired[rng.permutation(60)], fired))
    assert mixed.synergy["best"].high < -0.01 and not mixed.drift.detected
    assert holds(plain.synergy["best"], 0) and plain.synergy["resummed"].high < -0.01
    assert any("drifts" in warning for warning in plain.warnings)
    corrected = estimate_information(fired, best=False, drift_correction=True)
    assert holds(corrected.synergy["resummed"], 0)
    assert abs(corrected.pair_synergy).max() < 0.3 * abs(plain.pair_synergy).max()


def test_a_drift_correction_keeps_true_synergy_when_cells_outnumber_a_run():
    x = draw(pairwise(0, 400, mean=-1.5)[0], 60, 0)
    plain, local = (
        estimate_information(x, best=False, drift_correction=x_) for x_ in (False, True)
    )
    assert local.synergy["resummed"].value == pytest.approx(plain.synergy["resummed"].value, 0.15)


@pytest.fixture(scope="module")
def rat():
    pools = []
    return lambda: pools[0] if pools else pools.append(known.rat_pool()) or pools[0]


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "draws"), [(3, 40), (6, 40), (18, 10)])
def test_intervals_cover_the_truth_of_a_deep_glm(real_data, rat, cells, draws):
    real_data("rat_bars")
    population = (
        known.counted(rat()[:, :, :cells]) if cells <= 6 else known.copies(rat(), [0, 3, 9])
    )
    found = known.estimates(population, 54, draws)
    for quantity, bias, reach in ("information", 0.02, 0.05), ("synergy", 0.12, 0.3):
        error, width, coverage = known.accuracy(population, found, quantity)
        assert abs(error) < bias and width < reach and coverage >= 0.9
        if cells <= 6:
            assert known.accuracy(population, found, quantity, "histogram")[2] >= 0.9
    assert all(x.synergy["best"].high < 0 for x in found)
    assert all(x.information["lower_bound"].low < population.information for x in found)


@pytest.mark.slow
def test_sixty_cells_at_eighty_repeats_are_within_fifteen_percent(real_data, rat):
    real_data("rat_bars")
    population = known.copies(rat(), list(range(0, 20, 2)), samples=500)
    found = known.estimates(population, 80, 1)
    assert abs(known.accuracy(population, found, "information")[0]) < 0.03
    assert abs(known.accuracy(population, found, "synergy")[0]) < 0.15
    assert not found[0].information["second_order"].valid


@pytest.mark.slow
def test_all_salamander_cells_get_a_possible_answer(real_data):
    (path,) = real_data("salamander_160").glob("*.mat")
    found = estimate_information(loadmat(path)["bint"].swapaxes(1, 2))
    best, synergy = found.information["best"], found.synergy["best"]
    assert found.ceiling == pytest.approx(np.log2(953))
    assert 5.4 < found.information["lower_bound"].value < best.value < best.high < 6.1
    assert -0.3 < synergy.low < synergy.value < 0 and synergy.high < 0.1
    for method in "single", "second_order", "resummed", "small_bin":
        assert not found.synergy[method].valid


def bursting(cells, share, seed):
    """Independent cells, but for bins in which all their log odds rise by 2.5."""
    rng = np.random.default_rng(seed)
    fields = rng.normal(-3, 1.2, (200, 1)) + rng.normal(0, 0.8, (200, cells))
    words = np.arange(2**cells)[:, None] >> np.arange(cells) & 1

    def independent(rates):
        return np.exp(np.log(rates) @ words.T + np.log1p(-rates) @ (1 - words).T)

    p = (1 - share) * independent(expit(fields)) + share * independent(expit(fields + 2.5))
    fired = rng.random((60, 200, cells)) < expit(fields + 2.5 * (rng.random((60, 200, 1)) < share))
    return fired, bits(p), bits(p) - bits(independent(p @ words))


@pytest.mark.parametrize(("cells", "share"), [(8, 0.03), (10, 0.1)])
def test_bursts_of_the_whole_population_are_allowed_for(cells, share):
    held = []
    for seed in range(4):
        fired, information, synergy = bursting(cells, share, seed)
        found = best_estimate(fired, False, seed, brief=True)
        held += [holds(found.information, information), holds(found.synergy, synergy)]
        assert found.method == "sdme" and found.synergy.high - found.synergy.low < 0.16
    assert np.mean(held) >= 7 / 8
