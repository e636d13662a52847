"""Time the controller, and the local model's fit against a loop of scikit-learn regressions.

    python benchmarks/closed_loop.py

Both fits solve the same problems on one thread: ridge logistic regression of each cell and bin on
the perturbation, with an intercept.
"""

import tempfile
import time

import numpy as np
import torch
from common import describe_machine, timed
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

import retinazoo
from retinazoo.datasets.simulated.closed_loop import CELLS, SubunitRetina
from retinazoo.models.local_linear.logistic_regression import logistic_regressions
from retinazoo.rig.trials import Trials

RIDGE = 10.0


def run_controller() -> Trials:
    retina = SubunitRetina()
    rng = np.random.default_rng(0)
    times = []
    with tempfile.TemporaryDirectory() as folder:
        controller = retinazoo.Controller(folder, CELLS)
        for _ in range(100 * controller.trials_per_round):
            asking, trial = timed(controller.ask)
            spikes = retina(trial.trajectory, 1, rng)[0]
            times.append(asking + timed(lambda spikes=spikes: controller.tell(spikes))[0])
        for start in 0, len(times) // 2, len(times) - 1000:
            median, worst = 1000 * np.percentile(times[start : start + 1000], [50, 99])
            print(
                f"ask and tell, on disk, from trial {start}: median {median:.2f} ms, 99th "
                f"percentile {worst:.2f} ms"
            )
        return controller.trials()


def ours(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    rows, group, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    sums = torch.zeros(len(rows), y.shape[1]).index_add_(
        0, torch.tensor(group.ravel()), torch.tensor(y)
    )
    design = np.column_stack([rows, np.ones(len(rows))])
    precision = np.diag([RIDGE] * x.shape[1] + [0])
    offsets = torch.tensor(y.mean(axis=0)).logit()[:, None]
    arguments = (
        torch.tensor(design).float(),
        sums.T.contiguous(),
        torch.tensor(counts).float(),
        offsets,
    )
    return logistic_regressions(*arguments, torch.tensor(precision).float())[0][:, :-1].numpy()


def main() -> None:
    describe_machine()
    trials = run_controller()
    chosen = trials.reference == 0
    x = (trials.perturbations[chosen] / 50).round(8)
    y = trials.responses(chosen)
    y = y[:, np.ptp(y, axis=0) > 0]
    fast, weights = timed(lambda: ours(x, y), 3, time.process_time)
    for solver in "lbfgs", "newton-cholesky":
        peer = LogisticRegression(C=1 / RIDGE, solver=solver)
        slow, theirs = timed(
            lambda peer=peer: [peer.fit(x, one).coef_[0].copy() for one in y.T],
            1,
            time.process_time,
        )
        print(
            f"{y.shape[1]} fits of {len(y)} trials: {solver} {slow:.1f} s, ours {fast:.2f} s; "
            f"{slow / fast:.0f} times as fast; weights differ by at most "
            f"{np.abs(weights - theirs).max():.1e}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
