"""Train pretrained models anew, into checkpoints/.

    python -m scripts.build_zoo                   all of them
    python -m scripts.build_zoo glm.rat_bars      those named

Each run stays under runs/zoo/, with its report. The outputs that the tests compare each model with
are stored anew too.
"""

import shlex
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from retinazoo import load
from retinazoo.errors import RetinazooError, unknown_choice
from retinazoo.files import atomic, write_bytes
from retinazoo.harness.command_settings import train_config
from retinazoo.harness.running.train_command import train_run
from retinazoo.harness.storage.cards import CARD, WEIGHTS
from scripts.probes import outputs

ROOT = Path(__file__).resolve().parent.parent
NAMES = (
    "lnp.rat_bars",
    "glm.rat_bars",
    "two_step_glm.rat_bars",
    "deep_glm.rat_bars",
    "deep_glm.mosaic",
    "lnp.salamander_checkerboard",
    "lnp.salamander_checkerboard_subunits",
    "efficient_coding.photographs",
    "efficient_color.color_photographs",
    "efficient_motion.moving_photographs",
    "outer_retina.zebrafish",
    "linear_decoder.rat_bars",
    "logistic_decoder.rat_bars",
    "local_linear.closed_loop",
    "maxent.rat_bars",
)
"""Each is `model.data`, with the default settings, unless it is listed below."""
_SETTINGS = {
    **{
        f"{model}.rat_bars": f"model={model} data=rat_bars model.encoder.auto=null"
        for model in ("lnp", "glm", "two_step_glm")
    },
    "deep_glm.mosaic": "model=deep_glm data=mosaic model.encoder=time_distributed",
    "lnp.salamander_checkerboard_subunits": (
        "model=lnp data=salamander_checkerboard model.encoder=subunits"
    ),
}


def arguments_of(name: str) -> list[str]:
    return (_SETTINGS.get(name) or "model={} data={}".format(*name.split("."))).split()


def build(name: str) -> None:
    arguments = arguments_of(name)
    config = replace(
        train_config(arguments), output_dir=str(ROOT / "runs/zoo" / name), overwrite=True
    )
    run = train_run(config, shlex.join(["python", "train.py", *arguments]))
    for file in WEIGHTS, CARD:
        write_bytes(ROOT / "checkpoints" / name / file, (run.path / "model" / file).read_bytes())
    with (
        atomic(ROOT / "tests/fixtures/outputs" / f"{name}.npy") as partial,
        partial.open("wb") as out,
    ):
        np.save(out, outputs(load(name)).astype(np.float32))


def main(names: list[str]) -> None:
    for name in names:
        if name not in NAMES:
            raise unknown_choice("pretrained model", name, NAMES)
    for name in names or NAMES:
        build(name)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except RetinazooError as error:
        sys.exit(f"Error: {error}")
