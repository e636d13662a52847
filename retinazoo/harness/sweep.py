"""Grids of runs, through Hydra's multirun."""

import math
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from retinazoo.errors import RetinazooError
from retinazoo.files import bundled
from retinazoo.harness.commands import train_config
from retinazoo.harness.config import TrainConfig, override, parse_overrides, plain
from retinazoo.harness.run_folder import RunFolder
from retinazoo.harness.runs import train_run
from retinazoo.settings import parse


def sweep(arguments: Sequence[str]) -> None:
    """Train every combination, each in a numbered folder. A failed run does not end the rest."""
    overrides = parse_overrides(arguments)
    first = [
        f"{item.get_key_element()}={next(item.sweep_string_iterator())}"
        if item.is_sweep_override()
        else str(item.input_line)
        for item in overrides
        if not item.key_or_group.startswith("hydra")
    ]
    config = train_config(first)
    if config.resume:
        raise RetinazooError("resume= takes one run. Leave out -m.")
    root = RunFolder(config.output_dir) if config.output_dir else RunFolder.new("sweep")
    failures = []

    def job(composed: DictConfig) -> float:
        about = HydraConfig.get()
        words = [word for word in about.overrides.task if not word.startswith("output_dir=")]
        try:
            single = parse(TrainConfig, plain(composed), "")
            single = replace(single, output_dir=about.runtime.output_dir)
            train_run(single, shlex.join(["python", "train.py", *words]))
        except RetinazooError as error:
            failures.append(f"run {about.job.num}: {error}")
            return math.inf
        return 0.0

    settings = [
        "--multirun",
        override("hydra.sweep.dir", root.path),
        "hydra.output_subdir=null",
        "hydra/job_logging=none",
        *(str(item.input_line) for item in overrides),
    ]
    with patch.object(sys, "argv", ["train", *settings]):
        hydra.main(str(bundled("conf")), "train", version_base="1.3")(job)()
    if failures:
        raise RetinazooError("Some runs of the sweep failed.\n" + "\n".join(failures))
