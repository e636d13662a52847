"""Time a coupled Poisson GLM on rat_bars, against scikit-learn and nemos.

    pip install nemos==0.2.8 && python benchmarks/glm_fit.py

The first 10 segments give 214,000 bins × 228 features × 6 cells, with a ridge penalty of 10. The
peers are handed the design matrix, and the loosest setting at which they reach the objective.
retinazoo starts from spikes and frames, at its default tolerance.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from common import describe_machine, model_maker, solve, timed
from scipy.signal import oaconvolve
from sklearn.linear_model import PoissonRegressor

import retinazoo
from retinazoo.models.spiking.couplings.filters import CouplingFilters

RIDGE = 10.0
WITHIN = 1e-5  # of the optimum, relative
SETTINGS = {
    "model.stabilise": False,
    "model.encoder.basis.count": 6,
    "model.encoder.ridge": RIDGE,
    "model.encoder.laplacian": 0.0,
    "model.couplings.basis.first_peak": 0.001667,
    "model.couplings.basis.stretch": 0.001667,
    "model.couplings.basis.count": 7,
    "model.couplings.ridge": RIDGE,
    "model.couplings.l1": 0.0,
    "model.couplings.max_refractory": 0.0,
}


def first_segments(count: int) -> retinazoo.Recording:
    rat = retinazoo.load_data("rat_bars")
    train = rat.blocks["train"]
    block = retinazoo.Block(train.spikes[:count], train.stimulus[:count], train.frame_duration)
    return retinazoo.Recording({"train": block, "test": rat.blocks["test"]}, rat.bin_size)


def fit_all_trials(make: Callable[[Any], Any], data: retinazoo.Recording) -> Any:
    """Fit a GLM with no trials held out for validation."""
    model = make(data)
    split, block = model.split(data), data.blocks["train"]
    trials, bins, _ = block.spikes.shape
    everything = replace(split.train, trials=np.arange(trials), stop=bins)
    solve(model.encoder_stage("joint", replace(split, train=everything), 0, model.couplings, True))
    return model


def design(model: Any, block: retinazoo.Block) -> tuple[np.ndarray, np.ndarray]:
    def filtered(signals: np.ndarray, basis: np.ndarray) -> np.ndarray:
        full = oaconvolve(signals[..., None], basis[None, :, None].astype(float), axes=1)
        return full[:, 200 : signals.shape[1]].reshape(-1, signals.shape[2] * basis.shape[1])

    frames = (block.stimulus[..., 0] - float(model.stimulus_mean)) / float(model.stimulus_scale)
    earlier = np.pad(block.spikes, ((0, 0), (1, 0), (0, 0)))[:, :-1].astype(float)
    columns = [
        filtered(frames.repeat(10, axis=1), model.encoder.basis.numpy()),
        filtered(earlier, model.couplings.basis.numpy()),
    ]
    return np.hstack(columns), block.spikes[:, 200:].reshape(-1, 6).astype(float)


def our_weights(model: Any) -> tuple[np.ndarray, np.ndarray]:
    spiking = model.couplings.weights.detach().numpy().reshape(6, 7, 7).copy()
    spiking[range(6), range(6)] = spiking[:, 6]
    stimulus = model.encoder.weights.detach().numpy().reshape(6, -1)
    weights = np.hstack([stimulus, spiking[:, :6].reshape(6, -1)])
    return weights.T, model.encoder.bias.detach().numpy()


def scikit_learn(x: np.ndarray, y: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    fits = [
        PoissonRegressor(alpha=RIDGE / len(y), solver="newton-cholesky", tol=tol).fit(x, counts)
        for counts in y.T
    ]
    return np.array([fit.coef_ for fit in fits]).T, np.array([fit.intercept_ for fit in fits])


def nemos(x: np.ndarray, y: np.ndarray, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    from nemos.glm import PopulationGLM

    fit = PopulationGLM(
        regularizer="Ridge",
        regularizer_strength=RIDGE / len(y),
        solver_name="LBFGS",
        solver_kwargs={"maxiter": iterations, "tol": 1e-12},
    ).fit(x, y)
    return np.asarray(fit.coef_), np.asarray(fit.intercept_)


def main() -> None:
    warnings.simplefilter("ignore")
    describe_machine()
    data = first_segments(10)
    make = model_maker("glm", SETTINGS)

    def with_one_basis(data: retinazoo.Recording) -> Any:
        """The peers' history filters have the couplings' functions, and none for the first bin."""
        model = make(data)
        layout = replace(model.layout, covers_first_bin=False)
        model.couplings = CouplingFilters(model.settings.couplings, layout)
        return model

    fit = partial(fit_all_trials, with_one_basis, data)
    fit()
    ours, model = timed(fit, repeats=5)
    x, y = design(model, data.blocks["train"])
    print(f"{len(x):,} bins × {x.shape[1]} features × {y.shape[1]} cells")

    def objective(weights: np.ndarray, bias: np.ndarray) -> float:
        drive = x @ weights + bias
        return float((np.exp(drive) - y * drive).sum() + RIDGE / 2 * (weights**2).sum())

    optimum = objective(*scikit_learn(x, y, 1e-9))
    gap = objective(*our_weights(model)) / optimum - 1
    print(f"retinazoo: {ours:.2f} s, {gap:.1e} above the optimum")
    assert gap < WITHIN

    def race(name: str, solver: Callable[..., Any], dtype: type, ladder: Iterable[float]) -> None:
        inputs = x.astype(dtype), y.astype(dtype)
        for setting in ladder:
            seconds, solution = timed(partial(solver, *inputs, setting))
            if (gap := objective(*solution) / optimum - 1) < WITHIN:
                break
        reached = "" if gap < WITHIN else ", NOT REACHED"
        print(
            f"{name}, {dtype.__name__}, at {setting:g}: {seconds:.1f} s, {gap:.1e} above{reached};"
            f" {seconds / ours:.0f} times ours",
            flush=True,
        )

    for dtype in np.float64, np.float32:
        race("scikit-learn newton-cholesky", scikit_learn, dtype, [1e-3, 3e-4, 1e-4, 1e-5, 1e-6])
    if find_spec("nemos"):
        race("nemos L-BFGS", nemos, np.float32, [125, 180, 250, 500])


if __name__ == "__main__":
    main()
