"""Time the opsin-shift grid as one batch against a loop of SciPy L-BFGS-B fits.

    python benchmarks/opsin_shift.py

Both fit the two-layer circuit to data=zebrafish from the same starts, on one thread. SciPy is given
exact gradients, and a Newton solver that starts from its last solution.
"""

import time
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from common import describe_machine, model_maker, timed
from scipy.optimize import minimize

import retinazoo
from retinazoo.models.outer_retina.fitting import best_costs
from retinazoo.seeds import derive_seed

RESTARTS = 4
SHIFTS = 12.5 * np.array(list(product(range(-4, 5), repeat=3)))


def plain_cost(
    vector: np.ndarray, inputs: np.ndarray, targets: np.ndarray, linear: bool, u: np.ndarray
) -> tuple[float, np.ndarray]:
    """C² and its gradient. `u` holds the horizontal cell's potential from call to call."""
    a = vector[:3]
    b = vector[3:6]
    second = np.append(vector[6:], 0)

    def gain(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (x, np.ones_like(x)) if linear else ((t := np.tanh(x)) + 1, 1 - t * t)

    low = np.full_like(u, -np.inf if linear else 0)
    high = np.full_like(u, np.inf if linear else 60)
    for _ in range(100):
        y, y_slope = gain(u)
        h = inputs + y[:, None] * b
        f, f_slope = gain(h)
        error, slope = u - f @ a, 1 - (f_slope @ (a * b)) * y_slope
        if np.abs(error).max() < 1e-9:
            break
        low = np.where(error < 0, u, low)
        high = np.where(error > 0, u, high)
        newton = u - error / slope
        u[:] = (
            newton
            if linear
            else np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        )
    residuals = h - targets
    residuals[:, 2] += h @ second
    by_h = 2 * (residuals + residuals[:, 2:] * second)
    by_u = by_h @ b * y_slope / slope
    by_b = y @ (by_h + by_u[:, None] * f_slope * a)
    return np.sum(residuals**2), np.concatenate([by_u @ f, by_b, 2 * residuals[:, 2] @ h[:, :2]])


def compare(gain: str) -> None:
    data = retinazoo.load_data("zebrafish", step=12.5)
    model = model_maker("outer_retina", {"model.gain": gain, "model.fit.restarts": RESTARTS})(data)
    shifts = torch.tensor(SHIFTS)
    wavelengths, targets = model.targets(data)
    inputs = (
        replace(model.eye(data), shifts=shifts[:, None]).narrow_band_inputs(wavelengths).numpy()
    )
    starts = model.wiring.starts(RESTARTS, derive_seed(0, "restarts")).numpy()
    bounds = model.wiring.bounds().T.tolist()

    def one(light: np.ndarray, start: np.ndarray) -> float:
        arguments = light, targets.numpy(), gain == "linear", np.zeros(len(light))
        return minimize(plain_cost, start, arguments, "L-BFGS-B", jac=True, bounds=bounds).fun

    fast, ours = timed(
        lambda: best_costs(model, data, shifts, shifts * torch.nan, 0).numpy(), 3, time.process_time
    )
    slow, theirs = timed(
        lambda: [min(one(x, start) for start in starts) for x in inputs], 1, time.process_time
    )
    excess = ours / theirs - 1
    print(
        f"{gain}: {len(SHIFTS)} shifts × {RESTARTS} restarts; SciPy {slow:.1f} s, ours {fast:.2f} "
        f"s; {slow / fast:.0f} times as fast. Our cost against SciPy's: mean {excess.mean():+.1e}, "
        f"from {excess.min():+.1e} to {excess.max():+.1e}",
        flush=True,
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    describe_machine()
    for name in "tanh", "linear":
        compare(name)
