"""Which values to try: every combination, or what Optuna suggests from the trials so far."""

import math
import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

from hydra.core.override_parser.types import IntervalSweep, Override
from hydra.errors import HydraException

from retinazoo.errors import RetinazooError, missing_extra
from retinazoo.harness.sweeps.plan import Plan, Trial
from retinazoo.seeds import derive_seed

_DEFAULT_TRIALS = 20
_MOST_TRIALS = 10_000


def is_search(plan: Plan) -> bool:
    return plan.settings.trials is not None or any(map(_interval, plan.swept.values()))


def size(plan: Plan) -> int:
    if is_search(plan):
        count = plan.settings.trials or _DEFAULT_TRIALS
    else:
        count = math.prod(len(_options(item)) for item in plan.swept.values())
    if not 0 < count <= _MOST_TRIALS:
        raise RetinazooError(
            f"This sweep has {count:,} trials, and it takes from 1 to {_MOST_TRIALS:,}. Change "
            "its values, or search among them with sweep.trials=N."
        )
    return count


def grid(plan: Plan) -> list[Trial]:
    return [
        dict(zip(plan.swept, values, strict=True))
        for values in product(*map(_options, plan.swept.values()))
    ]


def suggest(plan: Plan, past: Sequence[tuple[Trial, float]], count: int, seed: int) -> list[Trial]:
    """The next trials, given past ones and their scores: higher is better, and -inf a failure.

    The study is rebuilt each time, so the run folders are the only record, and a search that was
    interrupted goes on as an unbroken one would.
    """
    try:
        import optuna
    except ImportError:
        raise missing_extra("A search", "sweep") from None
    if not plan.swept:
        raise RetinazooError("There is nothing to search. Give KEY=interval(LOW,HIGH), or sweep=.")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = {key: _distribution(optuna.distributions, item) for key, item in plan.swept.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        sampler = optuna.samplers.TPESampler(
            n_startup_trials=min(max(size(plan) // 3, 2), 10),
            constant_liar=True,
            seed=derive_seed(seed, "search", len(past)) % 2**32,
        )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for trial, score in past:
            values = {key: _read(plan.swept[key], text) for key, text in trial.items()}
            study.add_trial(optuna.create_trial(params=values, distributions=space, value=score))
        asked = [study.ask(space).params for _ in range(count)]
    return [{key: _write(plan.swept[key], x) for key, x in values.items()} for values in asked]


def _interval(item: Override) -> Any:
    """Its `start`, `end` and `tags`, if it is an interval."""
    value = item.value()
    return value if isinstance(value, IntervalSweep) else None


def _options(item: Override) -> list[str]:
    try:
        return list(item.sweep_string_iterator())
    except HydraException:
        raise RetinazooError(f"Cannot sweep {item.input_line}. List its values: KEY=a,b.") from None


def _distribution(distributions: Any, item: Override) -> Any:
    interval = _interval(item)
    if interval is None:
        return distributions.CategoricalDistribution(_options(item))
    whole = isinstance(interval.start, int)
    kind = distributions.IntDistribution if whole else distributions.FloatDistribution
    try:
        return kind(interval.start, interval.end, log="log" in interval.tags)
    except ValueError:
        raise RetinazooError(
            f"{item.input_line} must run from low to high, and on a log scale from above 0."
        ) from None


def _read(item: Override, text: str) -> object:
    interval = _interval(item)
    return type(interval.start)(text) if interval else text


def _write(item: Override, value: Any) -> str:
    """Four digits are enough for a setting, unless they would leave the interval."""
    interval = _interval(item)
    if interval and isinstance(value, float):
        rounded = float(f"{value:.4g}")
        value = rounded if interval.start <= rounded <= interval.end else value
    return str(value)
