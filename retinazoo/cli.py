"""The command line. It turns our errors into messages, and loads torch only to do real work."""

import shlex
import sys
from collections.abc import Sequence

import yaml

import retinazoo
from retinazoo.errors import RetinazooError, unknown_choice
from retinazoo.harness import command_settings
from retinazoo.harness.config import choices
from retinazoo.harness.storage.cards import describe_pretrained
from retinazoo.harness.sweeps.plan import asks_for_a_sweep

_COMMANDS = ("train", "evaluate", "list", "compare", "inspect", "convert")
_GROUPS = ("model", "model/encoder", "data", "experiment", "analysis", "sweep", "trainer")
_USAGE = """\
retinazoo: models of the retina

  python train.py [model=NAME] [data=NAME] [seed=0] [output_dir=DIR] [KEY=VALUE ...]
  python train.py experiment=NAME              a paper's setting
  python train.py init=NAME_OR_DIR             start from a trained model
  python train.py resume=DIR                   continue a run or a sweep where it stopped
  python train.py -m KEY=1,2,3                 a grid; add hydra/launcher=joblib for all cores
  python train.py -m sweep=NAME                an Optuna search
  python train.py config_dir=DIR model=NAME    a config from your own folder
  python train.py model=NAME --cfg             print every setting, and run nothing
  python evaluate.py checkpoint=NAME_OR_DIR [data=NAME] [seed=0] [output_dir=DIR]
  python evaluate.py analysis=NAME [checkpoint=NAME_OR_DIR] [data=NAME]
  retinazoo train | evaluate                   the same, from any folder
  retinazoo list                               the pretrained models, with their scores
  retinazoo compare DIR... [metric=NAME]       rank any runs
  retinazoo inspect FILE [data.KEY=VALUE ...]  what a file holds, and how it would be read
  retinazoo convert FILE OUT.h5 [data.KEY=VALUE ...]
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit code."""
    try:
        _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except RetinazooError as error:
        return _fail(f"Error: {error}")
    except OSError as error:
        return _fail(f"Error: {error}. Check the path, its permissions and the free space.")
    except KeyboardInterrupt as interrupt:
        return _fail(f"Interrupted. {interrupt}", 130)
    return 0


def _fail(message: str, code: int = 1) -> int:
    print(message, file=sys.stderr)
    return code


def _dispatch(words: list[str]) -> None:
    if not words or {"-h", "--help"} & set(words):
        print(_USAGE)
        for group in _GROUPS:
            print(f"  {group.replace('/', '.')}: {', '.join(choices(group))}")
        return
    command, arguments = words[0], _with_config_dir(words[1:])
    if command == "--version":
        print(retinazoo.__version__)
    elif command == "list":
        print(describe_pretrained())
    elif command == "inspect":
        from retinazoo.harness.inspect_and_convert import inspect

        inspect(arguments, model_for_spectra="outer_retina")
    elif command == "convert":
        from retinazoo.harness.inspect_and_convert import convert

        convert(arguments)
    elif command == "compare":
        from retinazoo.harness.sweeps.commands import compare

        compare(arguments)
    elif command in ("train", "evaluate"):
        _run(command, arguments)
    else:
        raise unknown_choice("command", command, _COMMANDS)


def _with_config_dir(arguments: list[str]) -> list[str]:
    """Hydra's flag for a folder of configs, as our key."""
    words, spelled = iter(arguments), []
    for word in words:
        flag, _, folder = word.partition("=")
        spelled.append(
            f"config_dir={folder or next(words, '')}" if flag == "--config-dir" else word
        )
    return spelled


def _run(command: str, arguments: list[str]) -> None:
    line = shlex.join(["python", f"{command}.py", *arguments])
    overrides = [word for word in arguments if word not in ("-m", "--multirun", "--cfg")]
    if "--cfg" in arguments:
        settings = (
            command_settings.train_settings
            if command == "train"
            else command_settings.evaluate_settings
        )
        shown = settings([word for word in overrides if word != "job"])
        print(yaml.safe_dump(shown, sort_keys=False), end="")
    elif command == "evaluate":
        if overrides != arguments:
            raise RetinazooError(
                "-m sweeps training only. Evaluate each case, and then rank the folders with "
                "retinazoo compare."
            )
        evaluation = command_settings.evaluate_config(arguments)
        from retinazoo.harness.running.evaluate_command import evaluate_run

        evaluate_run(evaluation, line)
    elif overrides != arguments or asks_for_a_sweep(arguments):
        from retinazoo.harness.sweeps.commands import sweep

        sweep(overrides)
    else:
        config = command_settings.train_config(arguments)
        from retinazoo.harness.running.train_command import train_run

        train_run(config, line)
