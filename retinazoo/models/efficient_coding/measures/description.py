"""What each trained neuron is: its place, type, polarity and preferred direction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retinazoo.analysis.mosaics import regularity_index
from retinazoo.models.efficient_coding.measures import receptive_fields as fields

SELECTIVE_INDEX = 0.3
SELECTIVE_SHIFT = 0.25  # pixels per frame
CARDINALS = ("right", "up", "left", "down")
TYPE_NAMES = {
    "achromatic": "Achromatic",
    "s_opponent": "S-opponent",
    "lm_opponent": "L-M opponent",
    "other": "Other",
}


@dataclass(frozen=True)
class Motion:
    tuning: np.ndarray
    index: np.ndarray
    direction: np.ndarray
    shift_speed: np.ndarray
    shift_direction: np.ndarray

    @property
    def selective(self) -> np.ndarray:
        return self.index > SELECTIVE_INDEX

    @property
    def nearest_cardinal(self) -> np.ndarray:
        """An index into `CARDINALS`."""
        return ((self.direction + 45) // 90).astype(int) % 4


@dataclass(frozen=True)
class Description:
    kernels: fields.Kernels
    centres_by_latency: np.ndarray

    @property
    def colour(self) -> bool:
        return self.kernels.shape[4] > 1

    @property
    def size(self) -> int:
        return self.kernels.shape[2]

    @cached_property
    def centres(self) -> fields.Centres:
        """At each neuron's strongest latency."""
        strongest = fields.latency_energy(self.kernels).argmax(axis=1)
        return self.centres_by_latency[np.arange(len(strongest)), strongest]

    @cached_property
    def cone_weights(self) -> np.ndarray:
        return fields.cone_weights(self.kernels, self.centres)

    @property
    def types(self) -> np.ndarray:
        return fields.classify(self.cone_weights)[0]

    @property
    def on(self) -> np.ndarray:
        return fields.classify(self.cone_weights)[1]

    @cached_property
    def motion(self) -> Motion | None:
        if self.kernels.shape[1] == 1:
            return None
        responses = fields.grating_responses(self.kernels)
        tuning = fields.direction_tuning(responses)
        direction = fields.preferred_direction(responses)
        shift = fields.centre_shift(self.centres_by_latency, fields.latency_energy(self.kernels))
        return Motion(tuning, fields.direction_index(tuning), direction, *shift)

    @cached_property
    def families(self) -> dict[str, np.ndarray]:
        """The members of each colour type, or with latencies, of each direction class."""
        if self.motion is None:
            classes = {label: self.types == kind for kind, label in TYPE_NAMES.items()}
        else:
            selective, nearest = self.motion.selective, self.motion.nearest_cardinal
            classes = {"Not selective": ~selective} | {
                f"Prefers {name}": selective & (nearest == i) for i, name in enumerate(CARDINALS)
            }
        return {label: members for label, members in classes.items() if members.any()}

    @cached_property
    def mosaics(self) -> dict[tuple[str, str], np.ndarray]:
        """The positions of each family's ON and OFF cells."""
        return {
            (label, polarity): self.centres[members & (self.on == on)]
            for label, members in self.families.items()
            for polarity, on in (("ON", True), ("OFF", False))
        }

    def regularity(self, leave_out: str = "") -> float:
        """The regularity index, averaged over mosaics by their numbers of cells."""
        found = np.array(
            [
                (regularity_index(cells), len(cells))
                for (label, _), cells in self.mosaics.items()
                if label != leave_out
            ]
        ).reshape(-1, 2)
        indices, counts = found[np.isfinite(found[:, 0])].T
        return float(np.average(indices, weights=counts)) if len(counts) else np.nan
