"""Small versions of every model, and small recordings, for tests."""

import warnings

import numpy as np
import torch

import retinazoo
from retinazoo.harness.config import compose, override
from retinazoo.models.registry import model_class

MOSAIC = {"data.side": 2, "data.duration": 40, "data.repeats": 12}
SCORING = {"model.scoring.repeats": 20}
COUPLED = {**SCORING, "model.ensemble": 50}
BRIEF = {
    "model.encoder.training.epochs": 3,
    "model.encoder.training.steps_per_epoch": 8,
    "model.encoder.training.clip_duration": 0.5,
}
CNN = {
    "model.encoder.channels": 2,
    "model.encoder.units": 8,
    "model.encoder.dilations": [2],
    **BRIEF,
}
LONGER = {"model.encoder.training.epochs": 25, "model.encoder.training.patience": 25}
LINEAR = {"model.encoder.basis.count": 4}
CODING = {"model.size": 4, "model.neurons": 12, "model.training.steps": 110}

SETTINGS = {
    "efficient_coding": {**CODING, "data.photographs": ["camera", "chelsea", "grass"]},
    "efficient_color": {**CODING, "data.photographs": ["chelsea", "coffee"]},
    "efficient_motion": {**CODING, "data.photographs": ["camera", "grass"], "data.clips": 10},
    "outer_retina": {"data.count": 100, "data.step": 25, "model.fit.restarts": 6},
    "linear_decoder": MOSAIC,
    "logistic_decoder": MOSAIC,
    "local_linear": {
        "data.rounds": 10,
        "data.references": 1,
        "data.random_trials": 6,
        "model.smoothness": 30,
        "model.decoder_duration": 0.1,
    },
    "maxent": {"data.coupling": 0, "data.duration": 0.6, "data.repeats": 60, "model.samples": 5000},
    "lnp": {**MOSAIC, **SCORING, **LINEAR},
    "glm": {**MOSAIC, **COUPLED, **LINEAR},
    "two_step_glm": {**MOSAIC, **COUPLED, **LINEAR},
    "deep_glm": {**MOSAIC, **COUPLED, **CNN},
}


def settings(name, own_data=False, **overrides):
    chosen = {**SETTINGS[name], "trainer.progress": False, "figures": False}
    if overrides.get("model.encoder") == "subunits":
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
