"""`retinazoo inspect` and `retinazoo convert`. Neither loads torch."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError, listed
from retinazoo.harness.config import compose
from retinazoo.harness.data_sources import open_data
from retinazoo.readers.paths import is_pattern, matching_files
from retinazoo.readers.spectra.spectra_files import SUFFIXES, SpectraFormat, read_curves
from retinazoo.readers.tables import array_files, spreadsheets

_QUOTE = "Put a pattern in quotes, as in 'cell_*.txt'."


def _split(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """File names, and overrides."""
    overrides = [
        word for word in arguments if re.match(r"(data|data\.\w+|overwrite|config_dir)=", word)
    ]
    return [word for word in arguments if word not in overrides], overrides


def inspect(arguments: Sequence[str], model_for_spectra: str) -> None:
    """Print what a file holds, how it reads, and the command to run next."""
    names, overrides = _split(arguments)
    path = Path(names[0]).expanduser() if len(names) == 1 else None
    if path is None or not (is_pattern(path) or path.exists()):
        raise RetinazooError(
            "Name one file or folder that exists: retinazoo inspect FILE [data.KEY=VALUE ...]. "
            f"{_QUOTE}"
        )
    print(f"{path} holds {_contents(path)}.")
    if not any(word.startswith("data=") for word in overrides):
        overrides.insert(0, f"data={'spectra' if _holds_spectra(path) else 'file'}")
    settings = [overrides[0], f"data.path={path}", *overrides[1:]]
    data = open_data(compose("train", settings)["data"])
    print(f"It reads as: {data.summary()}.")
    command = f"train model={model_for_spectra if 'data=spectra' in settings else 'MODEL'}"
    if isinstance(data, Recording):
        command = "evaluate analysis=overview"
        print(f"Cells: {listed(data.cell_ids)}.")
        for name, block in data.blocks.items():
            rates = block.spikes.mean(axis=(0, 1)) / data.bin_size
            shown = "no stimulus"
            if block.stimulus is not None:
                movies, frames, height, width = block.stimulus.shape
                shown = (
                    f"{movies} movie{'s' * (movies > 1)} of {frames} frames of {height} × {width} "
                    f"pixels, {block.frame_duration:.4g} s each"
                )
            print(
                f"{name}: {block.spikes.sum():,} spikes, median rate {np.median(rates):.3g} Hz; "
                f"{shown}."
            )
    for warning in getattr(data, "warnings", []):
        print(f"Warning: {warning}")
    print(f"\nNext:\n  retinazoo {command} {shlex.join(settings)}")


def _contents(path: Path) -> str:
    suffix = path.suffix.lower()
    if is_pattern(path):
        return listed(matching_files(path), 20)
    if path.is_dir():
        return listed(sorted(x.name for x in path.iterdir()), 20) or "nothing"
    if suffix in (*array_files.SUFFIXES, ".nwb"):
        held = array_files.read_variables(path).values()
        shown = [x for x in held if not x.name.startswith(("specifications/", "general/"))]
        return listed(shown, 40) or "nothing"
    if suffix in spreadsheets.SUFFIXES and suffix != ".xlsx":
        table = spreadsheets.read_table(path)
        return f"{len(table.rows):,} rows, with the columns {listed(table.names)}"
    return f"{path.stat().st_size:,} bytes"


def _holds_spectra(path: Path) -> bool:
    if is_pattern(path) or path.suffix.lower() not in SUFFIXES or path.stat().st_size > 5e7:
        return False
    try:
        low, high = read_curves(path, SpectraFormat()).span
    except RetinazooError:
        return False
    return low < 500 < high


def convert(arguments: Sequence[str]) -> None:
    names, overrides = _split(arguments)
    named = any(word.startswith("data=") for word in overrides)
    if len(names) != (1 if named else 2):
        raise RetinazooError(
            "Write retinazoo convert FILE OUT.h5 [data.KEY=VALUE ...], or retinazoo convert "
            f"data=NAME OUT.h5. {_QUOTE}"
        )
    source = [] if named else ["data=file", f"data.path={names[0]}"]
    config = compose("train", source + overrides)
    target = Path(names[-1]).expanduser()
    if target.exists() and not config["overwrite"]:
        raise RetinazooError(f"{target} exists. Choose another name, or add overwrite=true.")
    if not isinstance(data := open_data(config["data"]), Recording):
        raise RetinazooError("Only recordings can be converted.")
    data.save(target)
    for warning in data.warnings:
        print(f"Warning: {warning}")
    print(f"{target}: {data.summary()}")
