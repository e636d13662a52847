"""The times of trials and of frames."""

from pathlib import Path

import numpy as np

from retinazoo.errors import RetinazooError
from retinazoo.input_checks import numeric
from retinazoo.readers.paths import naming
from retinazoo.readers.recordings.options import Options, TimeUnit, stated_unit
from retinazoo.readers.tables import array_files, spreadsheets


def event_times(
    options: Options, key: str, held: array_files.Variables, sampling_rate: float | None
) -> np.ndarray:
    """In seconds, for `key` of onsets or frame_times."""
    name = getattr(options, key)
    if key == "frame_times" and options.frame_times_path:
        values, stated = _from_file(Path(options.frame_times_path), name, options.sheet)
    else:
        values = held.array(name, f"data.{key}")
        in_table = name in held and held[name].path.suffix.lower() in spreadsheets.SUFFIXES
        stated = stated_unit(name) if in_table else None
    scale = options.seconds_per(
        "event_unit", f"data.{key}", stated, options.time_unit, sampling_rate
    )
    return numeric(values, key).astype(float).ravel() * scale


def _from_file(
    path: Path, name: str | None, sheet: str | None
) -> tuple[np.ndarray, TimeUnit | None]:
    """Frame times, and any unit that a header gives. `name` chooses among columns or variables."""
    if not path.is_file():
        raise RetinazooError(f"There is no file {path}. Check data.frame_times_path.")
    with naming(path):
        if path.suffix.lower() in array_files.SUFFIXES:
            held = array_files.read_variables(path)
            return held.array(name or held.only_or("frame_times"), "data.frame_times"), None
        table = spreadsheets.read_table(path, sheet)
        if len(table.rows) == 1 and not name:
            return np.concatenate([table.complete_numbers(x) for x in range(table.width)]), None
        column = 0
        if name or table.width > 1:
            column = table.column(name, r"(frame[ _.-]?)?times?([ _.(\[].*)?", "data.frame_times")
        return table.complete_numbers(column), stated_unit(table.names[column])
