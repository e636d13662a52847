import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import brentq

from retinazoo.analysis import synergy_theory as theory

ANGLES = np.linspace(0, 2 * np.pi, 720, endpoint=False)
PAIR = theory.BinaryPair(theory.von_mises(ANGLES, 0), theory.von_mises(ANGLES, 1.31522))


def test_the_binary_pair():
    assert PAIR.signal_correlation == pytest.approx(0.25, abs=1e-5)
    assert PAIR.information(0) == pytest.approx(0.145212, abs=1e-6)
    assert [PAIR.synergy(x) for x in (-0.1, 0.1, 0.4)] == pytest.approx(
        [0.005161, -0.001521, 0.012975], abs=1e-6
    )
    assert [PAIR.critical_correlation(x) for x in (True, False)] == pytest.approx(
        [0.20752, 0.19339], abs=1e-5
    )
    assert np.isnan(PAIR.information(PAIR.limits[1] + 0.01))


def test_stimulus_dependent_correlations_follow_the_expansion_when_all_is_weak():
    pair = theory.BinaryPair(*(theory.von_mises(ANGLES, x, amplitude=0.05) for x in (0, 1)))
    rho = 0.004 + 0.01 * np.cos(ANGLES)
    assert sum(pair.expanded_synergy(rho).values()) == pytest.approx(pair.synergy(rho), rel=0.02)


@pytest.mark.parametrize(
    ("snrs", "constant_entropy", "expected"),
    [((2, 0.5), False, 0.175953), ((1, 1), True, 0.550459), ((2, 0.5), True, 0.453858)],
)
def test_the_gaussian_pairs_critical_correlation_is_where_synergy_changes_sign(
    snrs, constant_entropy, expected
):
    pair = theory.GaussianPair(*snrs, 0.3)
    assert pair.critical_correlation(constant_entropy) == pytest.approx(expected, abs=1e-6)
    assert brentq(pair.synergy, 0.01, 0.99, args=constant_entropy) == pytest.approx(
        expected, abs=1e-6
    )


def test_the_lattice():
    lattice = theory.Lattice(2, 2, 2)
    assert lattice.synergy(0.4) * np.log(2) == pytest.approx(0.0147334, abs=1e-7)
    assert [lattice.critical_correlation(), lattice.critical_frequency] == pytest.approx(
        [0.314925, 0.146280], abs=1e-6
    )
    assert theory.Lattice(2, 3, 1).critical_correlation(low_snr=True) == pytest.approx(
        0.628214, abs=1e-6
    )


def test_unequal_cells_match_a_long_finite_row_and_the_leading_order():
    decay, rng = np.exp(-np.arange(600) / 2), np.random.default_rng(0)
    amplitudes = (1 + 0.7 * rng.choice([-1, 1], 600)) / np.sqrt(1.49)
    signal = 1e-3 * toeplitz(decay) * np.outer(amplitudes, amplitudes)
    noise = toeplitz([1, *0.7 * decay[:-1]])
    assert theory.gaussian_synergy(signal, noise) / 600 == pytest.approx(
        theory.Lattice(1e-3, 2, 2, 0.49).synergy(0.7), rel=0.1
    )
    equal, unequal = (theory.Lattice(1, 3, 1, x).critical_correlation(True) for x in (0, 1e-3))
    assert (1 - unequal / equal) / 1e-3 == pytest.approx(
        (1 - np.exp(-2 / 3)) / (1 - np.exp(-4 / 3)), rel=0.01
    )


def test_fisher_information_and_its_limit():
    slopes = np.random.default_rng(0).standard_normal((4, 50))
    free = (slopes**2).sum(axis=1) / 2
    limited = theory.linear_fisher_information(slopes, theory.limiting_covariance(slopes, 2, 0.3))
    assert limited == pytest.approx(free / (1 + 0.3 * free))


def test_mixture_information_approaches_the_gaussian_channel():
    from scipy.stats import norm

    means = np.outer(norm.ppf((np.arange(300) + 0.5) / 300), [1, 0.5])
    noise = np.array([[1, 0.4], [0.4, 1]])
    expected = np.log2(np.linalg.det(np.cov(means.T, ddof=0) + noise) / np.linalg.det(noise)) / 2
    assert theory.gaussian_mixture_information(means, np.tile(noise, (300, 1, 1))) == pytest.approx(
        expected, abs=1e-3
    )
