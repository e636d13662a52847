"""Time the simulation of one coupled Poisson GLM, against nemos.

    pip install nemos==0.2.8 && python benchmarks/simulation.py

Both simulate the two-step GLM of rat_bars under its test stimulus (4,000 bins × 6 cells), from the
same field and filters, with no refractory periods. First calls are not timed. nemos compiles
at every call, so its single call gets the stimulus 100 times over, to spread that cost.
"""

import jax
import jax.numpy as jnp
import numpy as np
import torch
from common import describe_machine, model_maker, solve, timed
from nemos.simulation import simulate_recurrent

import retinazoo

REPEATS = 1000


def main() -> None:
    describe_machine()
    data = retinazoo.load_data("rat_bars")
    model = model_maker("two_step_glm", {"model.couplings.max_refractory": 0.0})(data)
    for stage in model.stages(data, seed=0):
        solve(stage)
    movie = model.movie(data.blocks["test"].stimulus)
    field = model.field(model.drive(movie, 0, 0, movie.bins))
    network = model.network()
    cells, _, lags = network.filters.shape

    def ours() -> np.ndarray:
        return network.simulate(field, REPEATS, 0, threads=torch.get_num_threads()).counts

    def one_trial(key: jax.Array, times: int = 1) -> jax.Array:
        return simulate_recurrent(
            coupling_coef=network.filters,
            feedforward_coef=np.ones((cells, 1)),
            intercepts=np.zeros(cells),
            random_key=key,
            feedforward_input=np.tile(field, (times, 1))[:, :, None],
            coupling_basis_matrix=np.eye(lags),
            init_y=np.zeros((lags, cells)),
            inverse_link_function=capped_exp,
        )[0]

    def capped_exp(drive: jax.Array) -> jax.Array:
        return jnp.minimum(jnp.exp(drive), network.ceiling)

    keys = jax.random.split(jax.random.key(0), REPEATS)
    batched = jax.vmap(one_trial)
    speeds = {}
    for name, work in (
        ("retinazoo", ours),
        ("nemos, one call", lambda: np.asarray(one_trial(keys[0], times=100))),
        ("nemos under vmap", lambda: np.asarray(batched(keys))),
    ):
        work()
        seconds, spikes = timed(work, repeats=5 if work is ours else 1)
        speeds[name] = spikes.size / seconds
        print(
            f"{name}: {speeds[name] / 1e6:.3g} million cell-bins/s, mean rate "
            f"{spikes.mean() / data.bin_size:.2f} Hz; ours is "
            f"{speeds['retinazoo'] / speeds[name]:.0f} times as fast"
        )


if __name__ == "__main__":
    main()
