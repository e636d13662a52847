"""The settings of conf/model/local_linear.yaml, and what the data settles."""

from dataclasses import dataclass

from retinazoo.errors import RetinazooError
from retinazoo.rig.bar_motion import Oscillator
from retinazoo.settings import Count, Positive, Share, Whole


@dataclass(frozen=True)
class Theory:
    photoreceptor_time: Positive
    input_noise: Positive
    output_noise: Positive
    output_power: Positive

    def __post_init__(self) -> None:
        if self.output_power <= self.output_noise:
            raise RetinazooError("model.theory.output_power must be above its output_noise.")


@dataclass(frozen=True)
class Settings:
    pseudo_count: Positive
    smoothness: Positive | None
    validation_fraction: Share
    test_fraction: Share
    oscillator: Oscillator
    decoder_duration: Positive
    theory: Theory


@dataclass(frozen=True)
class Layout:
    references: Count
    shapes: Count
    cells: Count
    bins: Count
    """In a whole trial."""
    bin_size: Positive
    window: list[Whole]

    @property
    def frames(self) -> int:
        """In a perturbation."""
        return self.window[1] - self.window[0]

    @property
    def response_bins(self) -> int:
        return self.bins - self.window[0]
