"""The examples of each page run in order, in one folder, at a reduced size."""

import re
import shlex
import sys
import tomllib
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import retinazoo
from retinazoo import user_code
from retinazoo.datasets import downloads
from retinazoo.harness import command_settings, config
from retinazoo.harness.sweeps import search
from retinazoo.harness.sweeps.plan import Plan
from tests import small
from tests.conftest import ROOT

PAGES = {path.stem: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
STAND_INS = {
    "rat_bars": "mosaic",
    "salamander_checkerboard": "mosaic",
    "kyoto_thumbnails": "color_photographs",
    "zebrafish": "underwater",
}
SMALLER = {
    **{key: x for each in small.SETTINGS.values() for key, x in each.items()},
    "data.photographs": ["chelsea", "coffee"],
    "data.duration": 20,
    "data.repeats": 20,
    "model.samples": 2000,
    "model.training.steps": 20,
    "model.encoder.training.epochs": 1,
    "model.encoder.auto.training.epochs": 1,
    "model.encoder.auto.training.steps_per_epoch": 8,
    "analysis.rounds": 10,
    "analysis.references": 1,
    "analysis.warm_up": 2,
    "analysis.random_trials": 2,
    "analysis.fresh_trials": 10,
    "analysis.repeats": 30,
    "analysis.group_sizes": [2],
    "analysis.word_lengths": [2],
    "analysis.starts": 1,
    "figures": False,
}
TESTED_ELSEWHERE = ("experiment=", "hydra/launcher=", "trainer=ddp")
"""Here, their settings are only checked."""
QUICK = ("README", "training", "your_own_data")


def smaller(settings, overrides, keys):
    for key in set(keys) - set(config.values_of(overrides)):
        with suppress(retinazoo.RetinazooError):
            config._holder(settings, key)[key.split(".")[-1]] = SMALLER[key]
    if (settings.get("data") or {}).get("name") == "lattice":
        settings["data"]["duration"] = 0.6
    return settings


def shrink(monkeypatch):
    """Make sizes small, unless a command sets them, and swap downloads for embedded data."""
    composed, amended = config._hydra_compose, command_settings.amend
    effort = [key for key in SMALLER if re.search("training|scoring|ensemble", key)]

    def compose(command, overrides, folder):
        if (name := config.values_of(overrides).get("data")) in STAND_INS:
            swapped = config.parse_overrides([f"data={STAND_INS[name]}"])
            overrides = swapped + [item for item in overrides if item.key_or_group != "data"]
        return smaller(composed(command, overrides, folder), overrides, SMALLER)

    monkeypatch.setattr(config, "_hydra_compose", compose)
    monkeypatch.setattr(
        command_settings, "amend", lambda old, new: smaller(amended(old, new), new, effort)
    )
    monkeypatch.setattr(search, "_DEFAULT_TRIALS", 2)


def write_a_users_files():
    rng = np.random.default_rng(0)
    np.savez("cells.npz", **small.recording((31,), bin_size=1 / 240, frame=1 / 60))
    np.save("raster.npy", rng.random((10, 3000)) < 0.2)
    for folder in "my_photos", "my_clips":
        Path(folder).mkdir()
    for name in "ab":
        Image.fromarray(rng.integers(0, 256, (30, 30, 3), np.uint8)).save(f"my_photos/{name}.png")
        np.save(f"my_clips/{name}.npy", rng.random((5, 150, 150)))
    wavelengths = np.arange(400, 701, 20)
    table = np.column_stack([wavelengths, rng.random((len(wavelengths), 8)).cumsum(axis=0)])
    np.savetxt("flowers.csv", table, delimiter=",")


def as_arguments(line):
    """Those of `retinazoo`, if the line is one of our commands."""
    line = re.sub(r"^python (train|evaluate)\.py", r"retinazoo \1", line)
    words = shlex.split(line, comments=True)
    return words[1:] if words[:1] == ["retinazoo"] else None


def check_settings(command, *arguments):
    if "-m" in arguments:
        arguments = Plan.of([word for word in arguments if word != "-m"]).fixed
    (command_settings.train_config if command == "train" else command_settings.evaluate_config)(
        arguments
    )


@pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page not in QUICK))
        for page in sorted(PAGES)
        if "```" in PAGES[page].read_text()
    ],
)
def test_the_examples_run(page, cli, trained, real_data, monkeypatch):
    text = PAGES[page].read_text().partition("## Examples on public data")[0]
    if "=RUN" in text:
        text = text.replace("=RUN", f"={trained('two_step_glm').path}")
    text = re.sub(r"sweep\.trials=\d+", "sweep.trials=2", text).replace("\\\n", "")
    shrink(monkeypatch)
    if page == "gradients":  # whose pretrained models ask for their own data
        real_data("rat_bars")
    else:
        monkeypatch.setattr(downloads, "data_folder", lambda: pytest.fail("It needs catalog data."))
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(user_code, "_encoders", dict(user_code._encoders))
    monkeypatch.setattr(user_code, "_imported", {})
    write_a_users_files()
    names, examples = {}, 0
    for language, code in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        if file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code)
        elif language == "python" and (find_spec("plenoptic") or "plenoptic" not in code):
            exec(code, names)
        for arguments in filter(None, map(as_arguments, code.splitlines() * (language == "bash"))):
            if any(word.startswith(TESTED_ELSEWHERE) for word in arguments):
                check_settings(*arguments)
            else:
                status, printed = cli(*arguments)
                assert status == 0, f"{arguments}: {printed}"
            examples += 1
    assert examples or page == "architecture"


def test_experiments_named_in_the_text_have_valid_settings():
    text = " ".join(" ".join(path.read_text().split()) for path in PAGES.values())
    lines = re.findall(r"`(python train\.py experiment=[^`]*)`", text)
    assert len(lines) > 4
    for line in lines:
        check_settings(*as_arguments(line))


def test_links_lead_somewhere():
    for path in PAGES.values():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
            linked = path.parent / target if target else path
            assert linked.exists(), (path, target)
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text()) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w ]", "", x).lower().replace(" ", "-") for x in headings
            ]


def test_the_listed_public_surface_exists():
    listed = PAGES["public_surface"].read_text()
    assert all(f"`{name}`" in listed for name in retinazoo.__all__)
    rows = re.findall(r"(?m)^\| [^|]* \| `(\w+\.\w+)` \| (.*) \|$", listed)
    assert len(rows) == 7
    for example, members in rows:
        model = retinazoo.load(example)
        assert all(hasattr(model, name) for name in re.findall(r"`(\w+)`", members)), example


def test_the_architecture_names_real_files_and_the_linters_layers():
    text = PAGES["architecture"].read_text()
    path = text.partition("## One recording")[2].partition("## The one loop")[0]
    named = re.findall(r"`([\w/]+\.py)`", path)
    assert len(named) > 10
    assert [name for name in named if not (ROOT / "retinazoo" / name).is_file()] == []
    linter = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    shown = re.findall(r"(?m)^  (\w+)(?:/|\.py) ", text)
    assert shown == linter["contracts"][0]["layers"][:-2]
