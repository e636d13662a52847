"""The compiled loops behind `simulation.Network`.

Two things make them fast. Filters act by multiplication, on a ring of upcoming gains, and only
when a spike occurs, so no bin needs an exponential. And each cell spends a random budget as its
intensity accumulates (time rescaling), so random numbers are drawn per spike, not per bin.

`base` is exp(field): a Poisson mean, or Bernoulli odds, before any spike acts on it.
"""

import numpy as np
from numba import njit

_compiled = njit(cache=True, nogil=True, error_model="numpy")
_inlined = njit(cache=True, nogil=True, error_model="numpy", inline="always")
_LARGEST_GAIN = 1e100


@_inlined
def _draw_budget(state: np.ndarray, bernoulli: bool) -> float:
    """Advance the SplitMix64 generator in `state[0]`, and turn its output into a budget."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    uniform = (float(bits >> np.uint64(12)) + 0.5) / 2.0**52
    return 1 / uniform - 1 if bernoulli else -np.log(uniform)


@_inlined
def _spend(budget: float, intensity: float, bernoulli: bool) -> float:
    """What is left of a budget after one bin. The cell fires if that is negative."""
    return (budget - intensity) / (1 + intensity) if bernoulli else budget - intensity


@_inlined
def _fire(budget: float, state: np.ndarray, bernoulli: bool) -> tuple[int, float]:
    """The spike count and the new budget of a cell whose budget has run out."""
    if bernoulli:
        return 1, _draw_budget(state, True)
    count = 0
    while budget < 0:
        count += 1
        budget += _draw_budget(state, False)
    return count, budget


@_inlined
def _apply_filters(ring: np.ndarray, factors: np.ndarray, slot: int) -> None:
    """Multiply the ring (slot, target) by one spike's factors (lag, target), after `slot`."""
    for lag in range(factors.shape[0]):
        slot = slot + 1 if slot + 1 < ring.shape[0] else 0
        for target in range(factors.shape[1]):
            ring[slot, target] = min(ring[slot, target] * factors[lag, target], _LARGEST_GAIN)


@_inlined
def _apply_sparsely(ring: np.ndarray, factors: np.ndarray, slot: int) -> None:
    """`_apply_filters` for a ring scattered in memory, where skipping idle factors pays."""
    for lag, target in np.ndindex(factors.shape):
        if factors[lag, target] != 1.0:
            later = (slot + lag + 1) % ring.shape[0]
            ring[later, target] = min(ring[later, target] * factors[lag, target], _LARGEST_GAIN)


@_compiled
def simulate_repeats(
    base: np.ndarray,
    factors: np.ndarray,
    periods: np.ndarray,
    bernoulli: bool,
    ceiling: float,
    seeds: np.ndarray,
    windows: np.ndarray,
    counts: np.ndarray,
    saturated: np.ndarray,
) -> None:
    """Simulate one repeat per seed.

    Spikes of bin t are added to `counts[repeat, windows[t]]`, or dropped if that index is
    negative. `saturated[repeat, t]` marks bins where earlier spikes drove a cell to the ceiling.
    """
    bins, cells = base.shape
    ring = np.empty((factors.shape[1] + 1, cells))
    budgets = np.empty(cells)
    opens = np.empty(cells, dtype=np.int64)
    state = np.empty(1, dtype=np.uint64)
    for repeat in range(len(seeds)):
        state[0] = seeds[repeat]
        ring[:] = 1.0
        opens[:] = 0
        for cell in range(cells):
            budgets[cell] = _draw_budget(state, bernoulli)
        slot = 0
        for t in range(bins):
            for cell in range(cells):
                intensity = base[t, cell] * ring[slot, cell]
                ring[slot, cell] = 1.0
                if intensity > ceiling:
                    intensity = ceiling
                    if base[t, cell] < ceiling:
                        saturated[repeat, t] = True
                if t < opens[cell]:
                    continue
                budgets[cell] = _spend(budgets[cell], intensity, bernoulli)
                if budgets[cell] < 0:
                    count, budgets[cell] = _fire(budgets[cell], state, bernoulli)
                    opens[cell] = t + periods[cell]
                    if windows[t] >= 0:
                        counts[repeat, windows[t], cell] += count
                    for _ in range(count):
                        _apply_filters(ring, factors[cell], slot)
            slot = slot + 1 if slot + 1 < ring.shape[0] else 0


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc"})
def _mean_count(
    base: float, gains: np.ndarray, bernoulli: bool, ceiling: float
) -> tuple[float, float]:
    """The expected count, averaged over an ensemble's gains, and its derivative in `base`."""
    total = slope = 0.0
    for i in range(len(gains)):
        intensity = min(base * gains[i], ceiling)
        silent = 1 / (1 + intensity) if bernoulli else 1.0
        total += intensity * silent
        slope += gains[i] * silent * silent if intensity < ceiling else 0.0
    return total / len(gains), slope / len(gains)


@_inlined
def _solve_base(target: float, gains: np.ndarray, bernoulli: bool, ceiling: float) -> float:
    """The base at which the ensemble's expected count is `target`.

    That count is concave in the base, so Newton's method climbs to it from zero without
    overshooting. Where refractoriness puts the target out of reach, the climb stops at a base
    that saturates every open cell.
    """
    base = 0.0
    for _ in range(30):
        mean, slope = _mean_count(base, gains, bernoulli, ceiling)
        if mean >= 0.999 * target or slope <= 0 or base > 1e6 * ceiling:
            break
        base += (target - mean) / slope
    return base if base > 0 else target


@_compiled
def run_ensemble(
    given: np.ndarray,
    factors: np.ndarray,
    periods: np.ndarray,
    bernoulli: bool,
    ceiling: float,
    seed: int,
    repeats: int,
    calibrate: bool,
) -> np.ndarray:
    """Advance many repeats together, one bin at a time.

    With `calibrate`, `given` holds the mean counts wanted and the result is the base that yields
    them. Without it, `given` is the base and the result is the mean count.
    """
    bins, cells = given.shape
    result = np.empty((bins, cells))
    ring = np.ones((factors.shape[1] + 1, cells, repeats))
    opens = np.zeros((cells, repeats), dtype=np.int64)
    budgets = np.empty((cells, repeats))
    gains = np.empty(repeats)
    state = np.full(1, seed, dtype=np.uint64)
    for cell in range(cells):
        for i in range(repeats):
            budgets[cell, i] = _draw_budget(state, bernoulli)
    slot = 0
    for t in range(bins):
        for cell in range(cells):
            now, opening, left = ring[slot, cell], opens[cell], budgets[cell]
            for i in range(repeats):
                gains[i] = now[i] if t >= opening[i] else 0.0
                now[i] = 1.0
            base = given[t, cell]
            if calibrate:
                result[t, cell] = base = _solve_base(base, gains, bernoulli, ceiling)
            else:
                result[t, cell] = _mean_count(base, gains, bernoulli, ceiling)[0]
            for i in range(repeats):
                left[i] = _spend(left[i], min(base * gains[i], ceiling), bernoulli)
            for i in range(repeats):
                if left[i] < 0:
                    count, left[i] = _fire(left[i], state, bernoulli)
                    opening[i] = t + periods[cell]
                    for _ in range(count):
                        _apply_sparsely(ring[:, :, i], factors[cell], slot)
        slot = slot + 1 if slot + 1 < ring.shape[0] else 0
    return result
