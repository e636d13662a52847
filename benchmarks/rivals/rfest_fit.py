"""Fit RFEst's spline model to each cell of the crop that whole_retina.py writes.

    python -m venv rfest && rfest/bin/pip install rfest==2.2.0
    rfest/bin/python benchmarks/rivals/rfest_fit.py crop.npz rfest.json

Each cell sees a window around its centre, and keeps its iteration with the best validation cost.
With several subunits this is RFEst's LNLN model, and with one its LNP model. The curve gains a
point per cell; cells still waiting predict their training rate.
"""

from collections.abc import Callable

import jax
import numpy as np
from contest import Contest
from jax.example_libraries.optimizers import exponential_decay
from rfest import GLM

SETTINGS = {
    "lags": 13,
    "window": 9,
    "df": [7, 5, 5],
    "smooth": "cr",
    "subunits": 4,
    "subunit_nonlinearity": "softplus",
    "output_nonlinearity": "softplus",
    "start_noise": 0.3,
    "alpha": 1.0,  # the share of the penalty that is L1
    "beta": 1.5,
    "step_size": 0.5,
    "step_decay": 0.1,  # over all iterations
    "iterations": 300,
    "min_iterations": 100,
    "tolerance": 30,
}


def window_around(contest: Contest, cell: int) -> np.ndarray:
    """The standardized stimulus near a cell, after `lags - 1` blank frames."""
    side, lags = contest.settings["window"], contest.settings["lags"]
    corner = np.round(contest.centers[cell] - (side - 1) / 2).astype(int)
    top, left = np.clip(corner, 0, np.array(contest.stimulus.shape[1:]) - side)
    window = contest.stimulus[:, top : top + side, left : left + side]
    seen = window[contest.train]
    return np.pad((window - seen.mean()) / seen.std(), ((lags - 1, 0), (0, 0), (0, 0)))


def fit_cell(contest: Contest, cell: int) -> Callable[[slice], np.ndarray]:
    """Fit one cell, and return a function from frames to its rates."""
    settings = contest.settings
    context, subunits = settings["lags"] - 1, settings["subunits"]
    movie = window_around(contest, cell)
    spikes = np.pad(contest.spikes[:, cell].astype(np.float32), (context, 0))

    def with_context(padded: np.ndarray, frames: slice) -> np.ndarray:
        return padded[frames.start : frames.stop + context]

    model = GLM("poisson", settings["output_nonlinearity"], dtype=np.float32)
    model.add_design_matrix(
        with_context(movie, contest.train),
        dims=[settings["lags"], settings["window"], settings["window"]],
        df=settings["df"],
        smooth=settings["smooth"],
        filter_nonlinearity=settings["subunit_nonlinearity"] if subunits > 1 else "none",
    )
    model.add_design_matrix(with_context(movie, contest.validation), kind="dev")
    # Left as NumPy arrays, these would be copied into JAX at every iteration.
    model.XS = jax.device_put(model.XS)
    responses = {
        "train": with_context(spikes, contest.train),
        "dev": with_context(spikes, contest.validation),
    }
    model.initialize(
        responses,
        num_subunits=subunits,
        method="mle",
        compute_ci=False,
        add_noise_to_mle=settings["start_noise"] if subunits > 1 else 0.0,
    )
    # RFEst starts from least squares, whose intercept ignores the nonlinearities.
    resting = subunits * np.log(2) if subunits > 1 else 0.0
    offset = np.log(responses["train"].mean()) - resting
    model.p0["intercept"]["global"] = np.float32([offset])
    model.fit(
        responses,
        num_iters=settings["iterations"],
        alpha=settings["alpha"],
        beta=settings["beta"],
        metric="mse",
        step_size=exponential_decay(
            settings["step_size"], settings["iterations"], settings["step_decay"]
        ),
        tolerance=settings["tolerance"],
        min_iters=settings["min_iterations"],
        verbose=0,
        return_model="best_dev_cost",
    )
    print(f"cell {cell}: best at iteration {model.best_iteration} of {len(model.cost_dev)}")

    def predict(frames: slice) -> np.ndarray:
        if frames == contest.validation:
            return np.asarray(model.forwardpass(model.p["opt"], "dev"))
        return np.asarray(model.predict(with_context(movie, frames)))

    return predict


def main() -> None:
    jax.config.update("jax_debug_nans", False)  # RFEst turns this on, and it slows every call.
    contest = Contest(__doc__, SETTINGS, ["rfest", "jax"])
    frames, cells = contest.spikes.shape
    rates = np.tile(contest.spikes[contest.train].mean(0), (frames, 1))

    def add_cell(cell: int) -> None:
        predict_cell = fit_cell(contest, cell)

        def predict(frames: slice) -> np.ndarray:
            rates[frames, cell] = predict_cell(frames)
            return rates[frames]

        contest.record(predict)

    fitted = 0
    while fitted < cells and contest.seconds() * (1 + 1 / max(fitted, 1)) < contest.limit:
        add_cell(fitted)
        fitted += 1
    contest.finish(converged=fitted == cells)


if __name__ == "__main__":
    main()
