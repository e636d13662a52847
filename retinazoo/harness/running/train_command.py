"""What train.py does: train a model, or run an experiment."""

from retinazoo.harness.config import inputs_of
from retinazoo.harness.data_sources import given_or_opened, open_data
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.run_config import TrainConfig
from retinazoo.harness.running import cluster
from retinazoo.harness.running.credits import data_card
from retinazoo.harness.running.devices import torch_settings
from retinazoo.harness.running.experiment import run_experiment
from retinazoo.harness.running.follower import End, follow
from retinazoo.harness.running.from_python import NOTHING, FromPython
from retinazoo.harness.running.places import launched
from retinazoo.harness.running.run import Run, close
from retinazoo.harness.running.training import require_a_start, train_model
from retinazoo.harness.storage.export import load
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.studies.registry import open_experiment


def train_run(config: TrainConfig, command: str, given: FromPython = NOTHING) -> Run:
    """Train the configured model or run the configured experiment, anew or from `config.resume`."""
    if (place := launched(config.trainer)) is None:
        return _carry_out(config, command, given)
    with torch_settings(config.trainer), cluster.joined(place, config.trainer):
        if place.rank > 0:
            return follow(place, given)
        run = _carry_out(config, command, given)
        cluster.send(End.of(run))
    return run


def _carry_out(config: TrainConfig, command: str, given: FromPython) -> Run:
    display = Display(config.trainer.progress)
    if config.resume and (folder := RunFolder(config.resume)).finished:
        display.say(f"This run had already finished. Report: {folder.report}")
        model = None if config.experiment else load(folder.path)
        return Run(model, folder.read_metrics(), [], folder.path)
    if config.output_dir and not config.resume:
        RunFolder(config.output_dir).require_free(config.overwrite)
        RunFolder(config.output_dir).require_to_spare(inputs_of(config.data))
    with torch_settings(config.trainer):
        if config.experiment:
            model = None
            results, folder = run_experiment(config, command, display, given)
        else:
            data = given_or_opened(config.data, given.data)
            card = data_card(data, config.data)
            fitted, folder = train_model(config, command, data, card, display, given)
            model, results = fitted.model, fitted.results
    return close(model, results, folder, display)


def rehearse(config: TrainConfig) -> None:
    """Raise what would keep the run from starting, and write nothing."""
    data = open_data(config.data)
    if config.experiment:
        open_experiment(config.experiment)
        return
    with torch_settings(config.trainer):
        require_a_start(config, data)
