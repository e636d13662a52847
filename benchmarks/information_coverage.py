"""How often the intervals of the information analysis hold the truth, on simulated deep GLMs.

The truth comes from 20,000 repeats, by counting patterns, and so from none of the code under test.
Usage: python benchmarks/information_coverage.py [DRAWS]. It needs the rat_bars data.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, entr, logsumexp

import retinazoo
from retinazoo.analysis.information import Information, estimate_information
from retinazoo.datasets.simulated.mosaic import Mosaic
from retinazoo.simulator.network import Network

POOL = 20_000
_WINDOW = 9  # bins, which is 15 ms
_CONTEXT = 8  # the cells on which each is conditioned, where there are too many to count at once


@dataclass(frozen=True)
class Population:
    draw: Callable[[int, np.random.Generator], np.ndarray]
    information: float
    synergy: float


def _simulate(network: Network, field: np.ndarray, repeats: int) -> np.ndarray:
    batches = network.stream(field, repeats, 0, skip=200, window=_WINDOW)
    return np.concatenate([batch.counts > 0 for batch in batches])


def rat_pool(repeats: int = POOL) -> np.ndarray:
    """deep_glm.rat_bars under its test movie."""
    model, test = (
        retinazoo.load("deep_glm.rat_bars"),
        retinazoo.load_data("rat_bars").blocks["test"],
    )
    drive = model.drive(model.movie_of(test), 0, 0, test.spikes.shape[1])
    return _simulate(model.network(), model.field(drive), repeats)


def mosaic_pool(stimulus: str) -> np.ndarray:
    """Twenty coupled cells with subunits, under 3 s of a movie."""
    mosaic = Mosaic("mosaic", stimulus, 5, True, 1.0, duration=20, repeats=2, seed=0)
    movie = mosaic.load().blocks["test"].stimulus[0, :200]
    return _simulate(mosaic.network, mosaic.field(movie), POOL)[:, :, :20]


def _words(fired: np.ndarray) -> np.ndarray:
    """(bin, repeat)"""
    return sum(fired[:, :, cell].T.astype(np.int32) << cell for cell in range(fired.shape[2]))


def _entropy(words: np.ndarray) -> float:
    """Grassberger's (2003) estimate, in bits."""
    n = np.bincount(words.ravel())
    n = n[n > 0]
    g = digamma(n) + (-1.0) ** n * (digamma((n + 1) / 2) - digamma(n / 2)) / 2
    return (np.log(n.sum()) - n @ g / n.sum()) / np.log(2)


def _noise_entropy(fired: np.ndarray) -> float:
    """By the chain rule, with each cell given those before it that it shares most noise with."""
    noise = (fired[:2000] - fired.mean(axis=0, dtype=np.float32)).reshape(-1, fired.shape[2])
    shared, total = abs(np.corrcoef(noise.T)), 0.0
    for cell in range(fired.shape[2]):
        given = np.argsort(-shared[cell, :cell])[:_CONTEXT]
        words = _words(fired[:, :, [cell, *given]])
        total += np.mean([_entropy(x) - _entropy(x >> 1) for x in words])
    return total


def _independent(rates: np.ndarray) -> np.ndarray:
    """(bin, word)"""
    chances = np.ones((len(rates), 1))
    for rate in rates.T[:, :, None]:
        chances = np.hstack([chances * (1 - rate), chances * rate])
    return chances


def counted(pool: np.ndarray) -> Population:
    rates = pool.mean(axis=0)
    first, second = map(_independent, np.array_split(rates, 2, axis=1))
    apart = entr(first.T @ second / len(rates)).sum()
    apart -= (entr(rates) + entr(1 - rates)).sum(axis=1).mean()
    # Noise in the rates adds about half a nat over the repeats, for each cell.
    apart -= (rates > 0).sum(axis=1).mean() / (2 * len(pool))
    information = _entropy(_words(pool)) - _noise_entropy(pool)
    return Population(
        lambda repeats, rng: pool[rng.choice(len(pool), repeats, replace=False)],
        information,
        information - apart / np.log(2),
    )


def copies(pool: np.ndarray, delays: list[int], samples: int = 1000) -> Population:
    """Copies of some cells that respond later, each with noise of its own.

    The pool's own histogram is the true distribution here, so only `samples` limits the truth.
    """
    rng, bins = np.random.default_rng(0), pool.shape[1]
    linked = np.array([np.bincount(x, minlength=2 ** pool.shape[2]) for x in _words(pool)])

    def information(chances: np.ndarray) -> float:
        tables = [np.roll(chances, delay, axis=0) for delay in delays]
        logs, total = [np.log(x.T + 1e-30, dtype=np.float32) for x in tables], 0.0
        for t in range(bins):
            drawn = (rng.choice(x.shape[1], samples, p=x[t]) for x in tables)
            by_bin = sum(log[words] for log, words in zip(logs, drawn, strict=True))
            total += (by_bin[:, t] - logsumexp(by_bin, axis=1)).mean()
        return (total / bins + np.log(bins)) / np.log(2)

    def draw(repeats: int, rng: np.random.Generator) -> np.ndarray:
        chosen = (pool[rng.integers(len(pool), size=repeats)] for _ in delays)
        return np.dstack([np.roll(x, k, axis=1) for x, k in zip(chosen, delays, strict=True)])

    bits = information(linked / len(pool))
    return Population(draw, bits, bits - information(_independent(pool.mean(axis=0))))


def estimates(population: Population, repeats: int, draws: int) -> list[Information]:
    rng = np.random.default_rng(1)
    return [estimate_information(population.draw(repeats, rng), seed=n) for n in range(draws)]


def accuracy(
    population: Population, found: list[Information], quantity: str, method: str = "best"
) -> tuple[float, float, float]:
    """The mean error and the intervals' mean reach, as shares of the truth, and their coverage."""
    truth, values = getattr(population, quantity), [getattr(x, quantity)[method] for x in found]
    return (
        np.mean([x.value - truth for x in values]) / abs(truth),
        np.mean([x.high - x.low for x in values]) / 2 / abs(truth),
        np.mean([x.low <= truth <= x.high for x in values]),
    )


def main(draws: int) -> None:
    rat, bars, checks = rat_pool(), mosaic_pool("bars"), mosaic_pool("checkerboard")
    cases = {
        "rat, 3 cells": (lambda: counted(rat[:, :, :3]), 54),
        "rat, 6 cells": (lambda: counted(rat), 54),
        "mosaic under bars, 12 cells": (lambda: counted(bars[:, :, :12]), 54),
        "mosaic under bars, 20 cells": (lambda: counted(bars), 54),
        "mosaic under checks, 20 cells": (lambda: counted(checks), 54),
        "ten copies of the rat cells": (lambda: copies(rat, list(range(0, 20, 2))), 80),
    }
    for name, (make, repeats) in cases.items():
        population = make()
        found = estimates(population, repeats, draws if repeats == 54 else max(draws // 4, 1))
        for method in (x for x in ("best", "histogram") if x in found[0].synergy):
            for quantity in "information", "synergy":
                error, reach, coverage = accuracy(population, found, quantity, method)
                truth = getattr(population, quantity)
                print(
                    f"{name}, {quantity}/{method}: truth {truth:.4f}, error "
                    f"{error:+.1%}, interval ±{reach:.1%}, covers {coverage:.0%} of {len(found)}",
                    flush=True,
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
