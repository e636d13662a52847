"""Where trials run: in this process, or through Hydra's joblib and submitit launchers."""

import logging
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from multiprocessing.pool import ThreadPool
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode

from retinazoo.errors import RetinazooError, missing_extra, unknown_choice
from retinazoo.files import write_text
from retinazoo.harness.config import hydra_session, override, parse_overrides, values_of
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.run_config import TrainerConfig
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.harness.sweeps.trials import run_isolated, run_trial
from retinazoo.user_code import for_children

_NAMES = "basic", "joblib", "submitit_local", "submitit_slurm"
# Hydra's default is no requeue, since it cannot know that a job resumes.
_SLURM_DEFAULTS = "hydra.launcher.max_num_timeout=20", "hydra.launcher.name=retinazoo"
_SEARCH_WIDTH = 8


class Launcher:
    """Runs up to `width` trials at once, with `threads` threads each."""

    def __init__(self, arguments: Sequence[str], trainer: TrainerConfig) -> None:
        given = values_of(parse_overrides(arguments))
        self.name = given.get("hydra/launcher", "basic")
        self._arguments = list(arguments)
        self._display = Display(trainer.progress)
        if self.name not in _NAMES:
            raise unknown_choice("hydra/launcher", self.name, _NAMES)
        if self.name == "basic":
            if len(given) > ("hydra/launcher" in given):
                raise RetinazooError("hydra.launcher.* needs a launcher: add hydra/launcher=NAME.")
            self.width, self.threads = 1, 0
            return
        plugin = f"hydra_{self.name.partition('_')[0]}_launcher"
        if not (find_spec("hydra_plugins") and find_spec(f"hydra_plugins.{plugin}")):
            raise missing_extra(f"hydra/launcher={self.name}", "sweep")
        if self.name == "submitit_slurm":
            self._arguments[:0] = _SLURM_DEFAULTS
        settings = self._compose([])[1].hydra.launcher
        if self.name == "joblib":
            self._divide_cores(settings.n_jobs, trainer)
        else:
            self._size_jobs(settings, trainer)

    def _divide_cores(self, jobs: int, trainer: TrainerConfig) -> None:
        """As in joblib, -1 jobs is as many as fit, and -2 one fewer."""
        cores = _cores()
        fitting = cores // (trainer.threads or trainer.devices)
        self.width = max(jobs if jobs > 0 else fitting + 1 + jobs, 1)
        self.threads = trainer.threads or max(cores // self.width, 1)
        self._arguments.append(f"hydra.launcher.n_jobs={self.width}")
        if self.width * self.threads > cores:
            crowded = (
                f"{self.width} trials of {self.threads} threads each will compete for {cores} "
                "cores. Lower hydra.launcher.n_jobs or trainer.threads."
            )
            self._display.warn([crowded])

    def _size_jobs(self, settings: Any, trainer: TrainerConfig) -> None:
        if settings.nodes * settings.tasks_per_node > 1:
            raise RetinazooError(
                "Several tasks of one job would each repeat the trial. Keep hydra.launcher.nodes "
                "and tasks_per_node at 1, and ask for processes with trainer.devices."
            )
        self.threads = trainer.threads or settings.cpus_per_task or 1
        local = self.name == "submitit_local"
        self.width = max(_cores() // self.threads if local else settings.array_parallelism, 1)

    @property
    def search_width(self) -> int:
        """A search learns only between batches, so on a cluster they are kept small."""
        return min(self.width, _SEARCH_WIDTH) if self.name == "submitit_slurm" else self.width

    def _compose(self, more: list[str]) -> tuple[Any, Any]:
        quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]
        with hydra_session() as hydra:
            return hydra, hydra.compose_config(
                None, quiet + self._arguments + more, RunMode.MULTIRUN
            )

    def launch(self, root: RunFolder, numbers: Sequence[int]) -> None:
        if self.name == "basic":
            for number in numbers:
                self._display.say(f"Trial {number}", "bold")
                run_trial(root, number)
                self._announce(root, number)
            return
        hydra, config = self._compose(
            [override("hydra.sweep.dir", root.path), "hydra.sweep.subdir=."]
        )
        announce = self.name == "joblib" and self._display.shown
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(hydra.config_loader, Callbacks(config)),
            task_function=partial(run_isolated, root, self.threads, announce, for_children()),
            config=config,
        )
        logging.getLogger("submitit").setLevel(logging.ERROR)
        if self.name == "joblib":
            try:
                _launch(launcher, numbers)
            except RuntimeError as error:  # a worker was killed
                reason = type(error).__name__
                raise RetinazooError(
                    f"joblib stopped ({reason}). {root.how_to_continue()}"
                ) from None
            return
        # A job apiece: given several, the launcher abandons the rest when the scheduler kills one.
        with ThreadPool(min(self.width, len(numbers))) as pool:
            for number in pool.imap_unordered(partial(_submit, launcher, root), numbers):
                self._announce(root, number)

    def _announce(self, root: RunFolder, number: int) -> None:
        self._display.say(f"Trial {number}: {root.trial(number).status()}")


def _cores() -> int:
    """Those that this process may use, within any limit of its container."""
    from joblib import cpu_count

    return int(cpu_count())


def _launch(launcher: Any, numbers: Sequence[int]) -> list[None]:
    """Reading a job's value raises what the job raised."""
    jobs = launcher.launch([[f"+trial={number}"] for number in numbers], numbers[0])
    return [job.return_value for job in jobs]


def _submit(launcher: Any, root: RunFolder, number: int) -> int:
    try:
        _launch(launcher, [number])
    except Exception as error:  # submitit raises many kinds, from submission to a lost result
        if not (folder := root.trial(number)).finished:
            write_text(folder.error, f"Its job failed: {error or type(error).__name__}\n")
    return number
