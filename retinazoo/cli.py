"""The command line. It turns our errors into messages, and loads torch only to do real work."""

import shlex
import sys
from collections.abc import Sequence

from retinazoo.errors import RetinazooError, unknown_choice
from retinazoo.harness import commands
from retinazoo.harness.cards import list_pretrained
from retinazoo.harness.config import choices, compose

_COMMANDS = ("train", "evaluate", "list", "inspect", "convert")
_USAGE = """\
retinazoo: models of the retina

  python train.py [model=NAME] [data=NAME] [seed=0] [output_dir=DIR] [KEY=VALUE ...]
  python train.py experiment=NAME              a paper's setting
  python train.py resume=DIR                   continue a run where it stopped
  python train.py -m KEY=1,2,3                 a sweep
  python train.py model=NAME --cfg             print every setting, and run nothing
  python evaluate.py checkpoint=NAME_OR_DIR [data=NAME] [seed=0] [output_dir=DIR]
  python evaluate.py analysis=NAME [checkpoint=NAME_OR_DIR] [data=NAME]
  retinazoo train | evaluate                   the same, from any folder
  retinazoo list                               the pretrained models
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
        for group in "model", "model/encoder", "data", "experiment", "analysis", "trainer":
            print(f"  {group.replace('/', '.')}: {', '.join(choices(group))}")
        return
    command, arguments = words[0], words[1:]
    if command not in _COMMANDS:
        raise unknown_choice("command", command, _COMMANDS)
    line = shlex.join(["python", f"{command}.py", *arguments])
    overrides = [word for word in arguments if word not in ("-m", "--multirun", "--cfg")]

    if command == "list":
        print("\n".join(list_pretrained()) or "No pretrained model is installed.")
    elif command in ("inspect", "convert"):
        from retinazoo.harness import tools

        getattr(tools, command)(arguments)
    elif "--cfg" in arguments:
        import yaml

        shown = compose(command, [word for word in overrides if word != "job"])
        print(yaml.safe_dump(shown, sort_keys=False), end="")
    elif command == "evaluate":
        evaluation = commands.evaluate_config(arguments)
        from retinazoo.harness.evaluations import evaluate_run

        evaluate_run(evaluation, line)
    elif overrides != arguments:
        from retinazoo.harness.sweep import sweep

        sweep(overrides)
    else:
        config = commands.train_config(arguments)
        from retinazoo.harness.runs import train_run

        train_run(config, line)
