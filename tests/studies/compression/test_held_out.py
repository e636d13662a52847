"""The rivals on held-out blocks, against planted rates."""

from itertools import product

import numpy as np
import pytest
from scipy.special import expit

from retinazoo.studies.compression.clustering import Compressor, shared_information
from retinazoo.studies.compression.held_out import best_strength, held_out_fractions

BITS = np.arange(256)[:, None] >> np.arange(8) & 1
TRAIN = np.arange(20) < 12


def table_of(fields, samples, seed=0):
    """Twenty blocks, in which each partner fires a fifth of the time."""
    rng = np.random.default_rng(seed)
    seen = rng.multinomial(samples, np.where(BITS, 0.2, 0.8).prod(axis=1), 20)
    fired = rng.binomial(seen, expit(fields))
    return np.stack([seen - fired, fired], axis=2)


@pytest.mark.parametrize("shrinkage", [False, True])
def test_the_series_needs_the_planted_order_and_compression_two_states(shrinkage):
    rng = np.random.default_rng(0)
    fired = rng.binomial(2000, expit(3 * (BITS[:16, :3].sum(axis=1) % 2) - 2), (10, 16))
    table = np.stack([2000 - fired, fired], axis=2)
    kept, series = held_out_fractions(table, TRAIN[6:16], None, 3, 3, Compressor(), shrinkage)
    assert kept[:2] == pytest.approx([0, 1], abs=0.01) and series[2] == pytest.approx(1, abs=0.01)
    assert series[:2].max() < 0.1


def test_with_few_samples_shrinkage_lifts_both_rivals_to_a_true_first_order():
    found = np.zeros((2, 3))
    for seed, shrinkage in product(range(8), (False, True)):
        table = table_of(BITS @ np.linspace(0.3, 1.5, 8) - 2, 150, seed)
        kept, series = held_out_fractions(table, TRAIN, None, 11, 4, Compressor(), shrinkage)
        found[int(shrinkage)] += kept[10], series[3], series[0]
    raw, shrunk = found[:, :2] / found[:, 2:]
    assert (raw < 0.85).all() and (shrunk > 0.95).all()


def test_the_strength_follows_the_planted_departure_from_the_first_order():
    """Log odds that scatter with an SD of s around a half are a prior of about 4 / s² samples."""
    scatter = np.random.default_rng(1).standard_normal(256)
    assert [best_strength(table_of(sd * scatter, 3000)) for sd in (1, 0.25)] == [4, 64]


def test_the_test_blocks_take_no_part_in_the_fit():
    """A share is linear in the test counts, times their information, only if the fit is fixed."""
    table, other = (table_of(BITS[:, 0] * BITS[:, 1] * x - 1, 200, x) for x in (2, 3))

    def gains(tested):
        joined = np.concatenate([table[TRAIN], tested])
        kept = held_out_fractions(joined, TRAIN, None, 4, 2, Compressor(), True)
        return np.concatenate(kept) * shared_information(tested.sum(axis=0)) * tested.sum()

    first, second = table[~TRAIN], other[~TRAIN]
    assert gains(first + second) == pytest.approx(gains(first) + gains(second))


def test_counts_that_are_not_whole_are_clustered_as_by_brute_force():
    counts = np.random.default_rng(0).lognormal(0, 2, (7, 2))
    every = np.eye(3)[list(product(range(3), repeat=7))].swapaxes(1, 2) @ counts
    assert Compressor()(counts, 3).bits[2] == pytest.approx(shared_information(every).max())
