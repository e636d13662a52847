import json
import tracemalloc
from itertools import combinations, product

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.special import entr, xlogy

from retinazoo import RetinazooError
from retinazoo.analysis.information import estimate_information

WORDS = np.array(list(product((0, 1), repeat=8)), dtype=np.uint8)
RAW = {"bias_correction": False, "intervals": False}


def pairwise(seed, bins, mean=-2.0, coupling=0.3):
    """Each bin's probabilities of the 256 patterns, and the exact information."""
    rng = np.random.default_rng(seed)
    couplings = np.triu(coupling * rng.normal(0.5, 1, (8, 8)), 1)
    fields = mean + 0.85 * rng.standard_normal((bins, 8)) + 0.5 * rng.standard_normal((bins, 1))
    p = np.exp(fields @ WORDS.T + ((WORDS @ couplings) * WORDS).sum(axis=1))
    p /= p.sum(axis=1, keepdims=True)
    return p, (entr(p.mean(axis=0)).sum() - entr(p).sum(axis=1).mean()) / np.log(2)


def draw(p, repeats, seed):
    rng = np.random.default_rng(seed)
    return WORDS[np.stack([rng.choice(256, repeats, p=row) for row in p], axis=1)]


def entropy(rows):
    return entr(np.unique(rows, axis=0, return_counts=True)[1] / len(rows)).sum() / np.log(2)


def resummed(mean, covariance):
    """Eq. S2.1, written out."""
    rho = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    single = entr(mean) + entr(1 - mean)
    total = single.sum() + np.linalg.slogdet(rho)[1] / 2
    for i, j in combinations(range(len(mean)), 2):
        table = np.outer([1 - mean[i], mean[i]], [1 - mean[j], mean[j]]) + covariance[
            i, j
        ] * np.array([[1, -1], [-1, 1]])
        total += entr(table.clip(0)).sum() - single[i] - single[j] - np.log(1 - rho[i, j] ** 2) / 2
    return total / np.log(2)


def test_raw_estimates_are_the_formulas_written_out():
    x = draw(pairwise(0, 6, mean=-1)[0], 300, 0)[:, :, :5].astype(float)
    found, bins, flat = estimate_information(x, **RAW), x.swapaxes(0, 1), x.reshape(-1, 5)
    rates, noise = x.mean(axis=0), [np.cov(one.T, ddof=0) for one in bins]
    total, mean = np.cov(flat.T, ddof=0), flat.mean(axis=0)
    exact = resummed(mean, total) - np.mean(
        [resummed(*one) for one in zip(rates, noise, strict=True)]
    )
    unlinked = resummed(mean, total - np.mean(noise, axis=0) * (1 - np.eye(5)))
    unlinked -= np.mean([resummed(m, np.diag(m * (1 - m))) for m in rates])
    assert found.information["resummed"].value == pytest.approx(exact)
    assert found.synergy["resummed"].value == pytest.approx(exact - unlinked)
    assert found.information["histogram"].value == pytest.approx(
        entropy(flat) - np.mean([entropy(one) for one in bins])
    )

    products, chance = rates[:, :, None] * rates[:, None], np.outer(mean, mean)
    gamma = np.array([one.T @ one / 300 - np.diag(one.mean(axis=0)) for one in bins]) / products - 1
    nu, linked = products.mean(axis=0) / chance - 1, products * (1 + gamma)
    second = chance * (nu - (1 + nu) * np.log(1 + nu)) - (products * gamma).mean(axis=0) * np.log(
        1 + nu
    )
    second += xlogy(
        linked, (1 + gamma) * products.mean(axis=0) / linked.mean(axis=0).clip(1e-12)
    ).mean(axis=0)
    small_bin = (rates * np.log(rates / mean)).mean(axis=0).sum() + second.sum() / 2
    assert found.information["small_bin"].value == pytest.approx(small_bin / np.log(2))

    words = WORDS[:32, 3:]
    joint = np.array([(one[:, None] == words).all(axis=2).mean(axis=0) for one in bins])
    apart = np.where(words, rates[:, None], 1 - rates[:, None]).prod(axis=2)
    dependent = (
        xlogy(joint, joint / apart * apart.mean(axis=0) / joint.mean(axis=0).clip(1e-12))
        .sum(axis=1)
        .mean()
    )
    assert found.decomposition["stimulus_dependent"].value == pytest.approx(dependent / np.log(2))


@pytest.mark.parametrize("corrected", [False, True])
def test_for_two_cells_the_resummed_estimate_is_the_histogram_even_when_singular(corrected):
    x = draw(pairwise(1, 40, coupling=1)[0], 12, 0)[:, :, :2]
    x[:, 0], x[:, 1, 1], x[:, 2, 1], x[:, 3, 0] = 0, x[:, 1, 0], 1 - x[:, 2, 0], 1
    found = estimate_information(x, bias_correction=corrected)
    for values in found.information, found.synergy:
        assert values["resummed"].value == pytest.approx(values["histogram"].value)
    assert found.pair_synergy[0, 1] == pytest.approx(found.synergy["histogram"].value)


def test_silent_and_duplicate_cells_add_nothing():
    x = draw(pairwise(2, 30)[0], 50, 0)[:, :, :4]
    more = np.concatenate([x, 0 * x[..., :1], x[..., :1]], axis=2)
    before, after = (
        estimate_information(y, **RAW).information["resummed"].value for y in (x, more)
    )
    assert after == pytest.approx(before, rel=0.01)


@pytest.mark.parametrize(("seed", "mean"), [(0, -1.5), (1, -2.0), (2, -2.5)])
def test_the_corrected_estimate_is_near_the_exact_information(seed, mean):
    p, truth = pairwise(seed, 200, mean)
    few, many = draw(p, 60, 0), draw(p, 10_000, 0)
    assert estimate_information(few, **RAW).information["resummed"].value > 1.4 * truth
    for x, tolerance in (few, 0.08), (many, 0.02):
        found = estimate_information(x, intervals=False).information["resummed"].value
        assert found == pytest.approx(truth, rel=tolerance)


def test_intervals_cover_the_truth_in_about_95_percent_of_draws():
    p, truth = pairwise(0, 50)
    found = [
        estimate_information(draw(p, 60, n), seed=n, best=False).information["resummed"]
        for n in range(150)
    ]
    assert 0.9 <= np.mean([one.low < truth < one.high for one in found]) < 1


def test_without_couplings_there_is_no_synergy():
    found = estimate_information(draw(pairwise(0, 300, coupling=0)[0], 80, 0))
    for name, one in found.synergy.items():
        assert abs(one.value) <= 3 * one.error, name


def test_windows_clipping_warnings_and_errors():
    counts = np.random.default_rng(0).poisson(0.2, (10, 61, 2))
    joined = counts[:, :60].reshape(10, 20, 3, 2).sum(axis=2)
    found = estimate_information(counts, 3)
    assert found.information == estimate_information(joined > 0).information
    assert found.clipped_fraction == (joined > 1).sum() / (joined > 0).sum()
    assert "too few" in found.warnings[0]
    for bad, words in (counts[:2], "4 repeats"), (counts[0], "axes"), (counts / 3, "fractional"):
        with pytest.raises(RetinazooError, match=words):
            estimate_information(bad)


def test_memory_does_not_grow_with_the_bins():
    peaks = []
    for bins in 4_000, 4_000, 16_000:
        x = np.random.default_rng(0).integers(0, 30, (40, bins, 30), dtype=np.uint8) == 0
        tracemalloc.start()
        estimate_information(x, **RAW)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_salamander_reference_values_and_finite_results_for_all_cells(real_data, cli, tmp_path):
    (path,) = real_data("salamander_160").glob("*.mat")
    data = (
        "data=file",
        f"data.path={path}",
        "data.spikes=bint",
        "data.axes=[trial,cell,time]",
        "data.bin_size=0.02",
    )
    settings = (
        "analysis.cells=[0,1,2,3,4,5,6,7]",
        "analysis.bias_correction=false",
        "analysis.examples=1",
        "analysis.word_lengths=[2]",
    )
    assert cli("evaluate", "analysis=information", *data, *settings, "output_dir=run")[0] == 0
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    found = [metrics[f"information/{name}"] for name in ("single", "second_order", "histogram")]
    assert found == pytest.approx([0.67596, 0.61584, 0.64634], abs=1e-5)
    assert metrics["information/resummed"] == pytest.approx(0.64634, rel=0.01)
    everything = estimate_information(loadmat(path)["bint"].swapaxes(1, 2), **RAW)
    assert np.isfinite([one.value for one in everything.information.values()]).all()
    assert "disagree" in everything.warnings[-1]
    assert not everything.information["resummed"].valid
