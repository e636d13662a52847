"""The settings of the efficient-coding models. conf/model/ holds their defaults and meanings."""

from dataclasses import dataclass
from typing import Annotated, Literal

from retinazoo.errors import RetinazooError
from retinazoo.models.efficient_coding.patches import PatchShape
from retinazoo.settings import Bounds, Count, Positive

_MOST = 8192  # neurons or inputs; beyond it, one step takes minutes and several GB


@dataclass(frozen=True)
class Training:
    steps: Count
    learning_rate: Positive
    batch_size: Annotated[int, Bounds("at least 32", 32)]
    logdet_samples: Count


@dataclass(frozen=True)
class Settings:
    size: Annotated[int, Bounds("at least 3", 3)]
    color: bool
    latencies: Count
    neurons_per_cone: Positive
    neurons: Count | None
    kernel: Literal["dog", "free"]
    objective: Literal["information", "reconstruction"]
    input_noise: Positive
    output_noise: Positive
    mean_rate: Positive
    lm_gain: Positive
    training: Training

    def __post_init__(self) -> None:
        if self.lm_gain != 1 and not self.color:
            raise RetinazooError("model.lm_gain acts on colour. Use model=efficient_color.")
        if max(self.count, self.shape.inputs) > _MOST:
            raise RetinazooError(
                f"These settings give {self.count} neurons and {self.shape.inputs} inputs, and the "
                f"limit for each is {_MOST}. Lower model.size or model.neurons_per_cone."
            )

    @property
    def shape(self) -> PatchShape:
        return PatchShape(self.latencies, self.size, self.color)

    @property
    def count(self) -> int:
        """The number of neurons. A cone is a pixel, whatever its channels and latencies."""
        return self.neurons or max(round(self.neurons_per_cone * self.size**2), 1)
