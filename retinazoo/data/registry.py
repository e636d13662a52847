"""Data sets by name. Each is a dataclass of settings, with a `load` method."""

from collections.abc import Mapping
from typing import Any

from retinazoo.data.mosaic import Mosaic
from retinazoo.data.rat_bars import RatBars
from retinazoo.data.recording_file import RecordingFile
from retinazoo.errors import unknown_choice
from retinazoo.settings import parse

SOURCES: dict[str, type[Any]] = {
    "file": RecordingFile,
    "mosaic": Mosaic,
    "rat_bars": RatBars,
}


def open_data(settings: Mapping[str, Any]) -> Any:
    """Load the data that a `data` config describes."""
    name = str(settings.get("name"))
    if name not in SOURCES:
        raise unknown_choice("data", name, SOURCES)
    return parse(SOURCES[name], settings, "data").load()
