"""The information that a decoder reads from held-out repeats, which assumes no model is right."""

import numpy as np
from scipy.special import logit

from retinazoo.analysis.population_code.estimate import Estimate
from retinazoo.analysis.population_code.exact_fit import MOST_CELLS
from retinazoo.analysis.population_code.moment_decoder import decoded_information, smoothed
from retinazoo.analysis.population_code.sampled_fit import fit_model
from retinazoo.analysis.population_code.sdme import Fired, Targets
from retinazoo.analysis.shuffles import shuffled_repeats
from retinazoo.seeds import derive_seed
from retinazoo.threads import each_of

_SAMPLES_PER_BIN = 100  # for the partition functions


def lower_bound(fired: Fired, seed: int, threads: int, independent: bool = False) -> Estimate:
    """Each fold of repeats is decoded by a maximum-entropy model of the others.

    With `independent`, the bound is for the same cells without noise correlations.
    """
    repeats, bins, cells = fired.shape
    # A shuffle needs many repeats in each fold, and a fit by sampling is slow.
    folds = 2 if independent else min(6 if cells <= MOST_CELLS else 3, repeats)

    def scores(fold: int) -> np.ndarray:
        held, own_seed = np.arange(repeats) % folds == fold, derive_seed(seed, "fold", fold)
        targets = smoothed(Targets.of(fired[~held], False))
        if not independent:
            fit = fit_model(targets, _SAMPLES_PER_BIN * bins, own_seed)
            return decoded_information(fired[held], fit.fields, fit.log_partitions)
        places = shuffled_repeats(int(held.sum()), cells, np.random.default_rng(own_seed))
        apart, rates = np.take_along_axis(fired[held], places[:, None], axis=0), targets.rates
        return decoded_information(apart, logit(rates), -np.log1p(-rates).sum(axis=1))

    found = np.concatenate(each_of(scores, folds, threads))
    # Every repeat both trains and tests, which about doubles the variance.
    return Estimate.of_nats(found.mean(), 2 * found.var(ddof=1) / repeats, repeats - 1)
