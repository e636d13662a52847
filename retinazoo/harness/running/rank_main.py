"""The program of every rank but 0: fit the stage that a run's checkpoint stands at."""

import pickle
import sys
from pathlib import Path

from retinazoo.harness.command_settings import train_config
from retinazoo.harness.config import override
from retinazoo.harness.data_sources import open_data
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.running import ranks
from retinazoo.harness.running.loop import Loop
from retinazoo.harness.running.processes import follow_parent
from retinazoo.harness.running.stage_setup import stages_of
from retinazoo.harness.storage.checkpoint import load_checkpoint
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.user_code import import_inherited


def main(run: str, rank: str, meeting: str) -> None:
    follow_parent()
    import_inherited()
    callbacks = pickle.loads(Path(meeting).with_name(ranks.CALLBACKS).read_bytes())
    folder = RunFolder(run)
    config = train_config([override("resume", run)])
    model, position = load_checkpoint(folder.checkpoint)
    stages = stages_of(model, open_data(config.data), config)
    stage = stages[position.stage]
    stage.rank = int(rank)
    print(ranks.READY, flush=True)
    with ranks.joined(Path(meeting), stage.rank, config.trainer):
        Loop(model, position, folder, config, None, Display(show=False), callbacks).fit(stages)


if __name__ == "__main__":
    main(*sys.argv[1:])
