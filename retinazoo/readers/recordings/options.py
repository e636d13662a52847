"""The settings of conf/data/file.yaml."""

import re
from dataclasses import dataclass
from typing import Literal

from retinazoo.data.frozen_noise import Schedule
from retinazoo.errors import RetinazooError
from retinazoo.readers.recordings.seeded_noise import NoiseKind, PixelOrder
from retinazoo.settings import Count, Fraction, Positive, Whole

Axis = Literal["trial", "time", "cell", "stimulus"]
TimeUnit = Literal["s", "ms", "samples"]

_SUFFIX_UNITS: dict[str, TimeUnit] = {
    "s": "s",
    "sec": "s",
    "seconds": "s",
    "ms": "ms",
    "sample": "samples",
    "samples": "samples",
}


@dataclass(frozen=True)
class Options:
    name: str
    path: str
    spikes: str | None
    axes: list[Axis] | None
    bin_size: Positive | None
    cells: list[str] | None
    time_unit: TimeUnit | None
    sampling_rate: Positive | None
    unit_column: str | None
    sheet: str | None
    groups: list[str]
    intervals: str | None
    test_names: list[str]
    events_path: str | None
    event_unit: TimeUnit | None
    onsets: str | None
    trial_duration: Positive | None
    trial_stimuli: str | None
    frame_times: str | None
    stimulus: str | None
    stimulus_path: str | None
    frame_duration: Positive | None
    frame_shape: list[Count] | None
    frame_dtype: str | None
    channel: Whole | None
    flash: Positive | None
    background: float | None
    crop: list[Whole] | None
    crop_margin: Whole | None
    downsample: Count
    frame_times_path: str | None = None
    frames: Count | None = None
    pixel_order: PixelOrder = "rows"
    noise: NoiseKind | None = None
    noise_seed: int | None = None
    frozen_seed: int | None = None
    find_frozen: bool = False
    running_frames: Count | None = None
    frozen_frames: Count | None = None
    frozen_first: bool = False
    test_share: Fraction = 0.5

    @property
    def has_frame_times(self) -> bool:
        return bool(self.frame_times or self.frame_times_path)

    @property
    def schedule(self) -> Schedule | None:
        return Schedule.of(self.running_frames, self.frozen_frames, self.frozen_first, "data.")

    def seconds_per(
        self,
        key: str,
        what: str,
        stated: TimeUnit | None = None,
        default: TimeUnit | None = None,
        rate: float | None = None,
    ) -> float:
        """In the unit of the setting `key`; or else the `stated` one of a header; or `default`.

        `what` describes the times.
        """
        unit = getattr(self, key) or stated or default
        if stated and unit != stated:
            raise RetinazooError(
                f"the header gives {what} in {stated}, and data.{key} in {unit}. Leave that out, "
                "or correct the header."
            )
        if unit is None:
            raise RetinazooError(
                f"the unit of {what} is not stated. Add data.{key}=s, ms or samples."
            )
        if unit != "samples":
            return 1 if unit == "s" else 1e-3
        if not (rate := self.sampling_rate or rate):
            raise RetinazooError("times in samples need their rate. Add data.sampling_rate=HZ.")
        return 1 / rate


def stated_unit(header: str) -> TimeUnit | None:
    """
    >>> stated_unit("Time (ms)"), stated_unit("sample"), stated_unit("s")
    ('ms', 'samples', None)
    """
    words = re.findall("[a-z]+", header.lower())
    unit = _SUFFIX_UNITS.get(words[-1]) if words else None
    return unit if len(words) > 1 or unit == "samples" else None


def needed(value: float | None, key: str) -> float:
    if value is None:
        raise RetinazooError(f"there is no '{key}'. Add data.{key}=SECONDS.")
    return value
