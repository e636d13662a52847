"""The maximum-entropy fit of a few cells, by sums over all their patterns."""

import numpy as np
from scipy import optimize
from scipy.special import entr, logit

from retinazoo.analysis.population_code.sdme import PRIOR, ByBin, Fit, Pairwise, Targets

MOST_CELLS = 16


class _Sums:
    """With the cells in two halves, each sum over all patterns is a product of matrices."""

    def __init__(self, fields: ByBin, couplings: Pairwise) -> None:
        self._fields, self._couplings = fields, couplings
        half, cells = fields.shape[1] // 2, fields.shape[1]
        words = (np.arange(2 ** (cells - half))[:, None] >> np.arange(cells) & 1).astype(float)
        # Each half's patterns as (word, cell), with the other half silent.
        self._words = words[: 2**half], np.roll(words, half, axis=1)
        energies = [fields @ x.T + (x @ couplings * x).sum(axis=1) / 2 for x in self._words]
        tops = [x.max(axis=1, keepdims=True) for x in energies]
        first, second = (np.exp(x - top) for x, top in zip(energies, tops, strict=True))
        across = self._words[0] @ couplings @ self._words[1].T
        link = np.exp(across - across.max())
        of_second = (first @ link) * second
        total = of_second.sum(axis=1, keepdims=True) + 1e-300
        first /= total
        self.log_partitions = (np.log(total) + tops[0] + tops[1])[:, 0] + across.max()
        self.means = ((second @ link.T) * first) @ self._words[0]
        self.means += of_second @ self._words[1] / total
        self._pooled = link * (first.T @ second) / len(fields)
        """(first half's word, second half's word), over all bins."""

    @property
    def together(self) -> Pairwise:
        first, second = self._words
        across = first.T @ self._pooled @ second
        within = (first.T * self._pooled.sum(axis=1)) @ first
        return across + across.T + within + (second.T * self._pooled.sum(axis=0)) @ second

    @property
    def information(self) -> float:
        energy = (self._fields * self.means).sum(axis=1).mean()
        energy += (self._couplings * self.together).sum() / 2
        return float(entr(self._pooled).sum() - self.log_partitions.mean() + energy)


def fit_exactly(targets: Targets) -> Fit:
    """By L-BFGS, in units in which the likelihood is about equally curved in every weight."""
    rates, repeats = targets.rates, targets.repeats
    bins, cells = rates.shape
    pairs = np.triu_indices(cells, 1)
    scales = np.append(repeats * rates * (1 - rates) + 0.3, targets.curvature[pairs]) ** -0.5
    wanted = targets.covariance + rates.T @ rates / bins

    def unpack(point: np.ndarray) -> tuple[ByBin, Pairwise]:
        weights, couplings = point * scales, np.zeros((cells, cells))
        couplings[pairs] = weights[rates.size :]
        couplings += couplings.T
        return targets.fields(weights[: rates.size].reshape(bins, cells), couplings), couplings

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        fields, couplings = unpack(point)
        sums = _Sums(fields, couplings)
        value = sums.log_partitions.sum() - (fields * rates).sum()
        value = repeats * (value - bins * (couplings * wanted).sum() / 2)
        by_coupling = targets.excess(sums.means, sums.together) + PRIOR * couplings
        gradient = np.append(repeats * (sums.means - rates), by_coupling[pairs])
        return value + PRIOR * np.square(couplings[pairs]).sum() / 2, gradient * scales

    options = {"maxcor": 5, "maxiter": 200, "ftol": 1e-7, "gtol": 0.02}
    found = optimize.minimize(loss, 0 * scales, jac=True, method="L-BFGS-B", options=options)
    fields, couplings = unpack(found.x)
    sums, apart = _Sums(fields, couplings), _Sums(logit(rates), 0 * couplings)
    return Fit(fields, couplings, sums.log_partitions, sums.information, apart.information)
