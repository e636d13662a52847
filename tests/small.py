"""Small versions of every model, and small recordings, for tests."""

import warnings

import numpy as np
import torch

import retinazoo
from retinazoo.harness.config import compose, override
from retinazoo.models.registry import families, model_class
from retinazoo.models.spiking.zoo_entries import BRIEF, CNN, LINEAR

LONGER = {"model.encoder.training.epochs": 25, "model.encoder.training.patience": 25}

SETTINGS = {name: x for family in families().values() for name, x in family.test_sizes.items()}


def settings(name, own_data=False, **overrides):
    chosen = {**SETTINGS[name], "trainer.progress": False, "figures": False}
    if overrides.get("model.encoder", "linear") not in ("linear", "time_distributed", "space_time"):
        chosen = {key: x for key, x in chosen.items() if key not in LINEAR | CNN} | BRIEF
    elif overrides.get("model.encoder", "linear") != "linear":
        chosen = {key: x for key, x in chosen.items() if key not in LINEAR} | CNN
    if own_data:
        chosen = {key: x for key, x in chosen.items() if not key.startswith("data.")}
    return chosen | overrides


def arguments(name, **overrides):
    return [f"model={name}", *(override(*item) for item in settings(name, **overrides).items())]


def train(name, data=None, **overrides):
    """A run whose warnings are left in `run.warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", retinazoo.RetinazooWarning)
        return retinazoo.train(name, data, overrides=settings(name, data is not None, **overrides))


def with_defaults(name, data, **overrides):
    """Like `train`, with the default settings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", retinazoo.RetinazooWarning)
        quiet = {"trainer.progress": False, "figures": False}
        return retinazoo.train(name, data, overrides=quiet | overrides)


def untrained(name, data, **overrides):
    config = compose("train", [f"model={name}", *(override(*item) for item in overrides.items())])
    del config["model"]["name"]
    return model_class(name).for_data(config["model"], data, retinazoo.load)


def recording(shape=(3,), cells=3, trials=12, frames=500, bin_size=0.005, frame=0.02, seed=0):
    """Repeats of white noise, in which each cell follows one pixel 40 ms later."""
    rng = np.random.default_rng(seed)
    stimulus = rng.standard_normal((frames, *shape))
    times = (np.arange(int(frames * frame / bin_size + 1e-6)) + 0.5) * bin_size
    pixels = stimulus.reshape(frames, -1)
    shown = pixels[((times - 0.04) / frame).astype(int).clip(0)]
    rates = 20 * np.exp(0.9 * shown[:, np.arange(cells) % pixels.shape[1]])
    return {
        "spikes": rng.poisson(rates * bin_size, (trials, *rates.shape)),
        "bin_size": bin_size,
        "stimulus": stimulus,
        "frame_duration": frame,
    }


def is_training_a_network(folder):
    """Whether a run's checkpoint stands between two epochs of an optimizer."""
    path = folder.checkpoint
    return path.exists() and torch.load(path, weights_only=True)["position"]["optimizer_state"]
