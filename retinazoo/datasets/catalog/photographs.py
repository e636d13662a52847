"""The photographs that ship with scikit-image: still, or set in simulated motion."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np
import skimage.data

from retinazoo.data.provenance import Provenance
from retinazoo.data.scenes import Clip, Footage, Scenes
from retinazoo.errors import RetinazooError
from retinazoo.readers.images.image_files import picture_footage
from retinazoo.seeds import derive_seed
from retinazoo.settings import Count, NonNegative, Whole

Name = Literal["astronaut", "brick", "camera", "chelsea", "coffee", "grass", "gravel", "rocket"]

_CREDIT = "photographs distributed with scikit-image (CC0 or public domain)"
_CLIP_SIZE = 48  # pixels
_KEPT_FRAMES = 1000  # per photograph; more than that are rendered again when needed
_LOBES = 3  # of the Lanczos kernel


def _photograph(name: str) -> Footage:
    return picture_footage(np.atleast_3d(getattr(skimage.data, name)()), "srgb", name)


@dataclass(frozen=True)
class Photographs:
    name: str
    photographs: list[Name]

    def __post_init__(self) -> None:
        if not self.photographs:
            raise RetinazooError("data.photographs is empty. Name two or more.")

    def load(self) -> Scenes:
        clips = [Clip.inspect(name, partial(_photograph, name)) for name in self.photographs]
        return Scenes(clips, Provenance("photographs", _CREDIT))


@dataclass(frozen=True)
class MovingPhotographs(Photographs):
    """Short clips in which a photograph drifts, behind discs cut from that same photograph."""

    directions: list[float]
    speed: NonNegative
    speed_spread: NonNegative
    occluders: Whole
    clips: Count
    frames: Count
    seed: Whole

    def load(self) -> Scenes:
        clips = []
        for name in self.photographs:
            footage = _photograph(name)
            # Adapt to the whole photograph, as for still images, and not to each small view of it.
            cones = footage.cones(footage.colour)[0]
            for number in range(self.clips):
                seed = derive_seed(self.seed, name, number)
                shape = self.frames, _CLIP_SIZE, _CLIP_SIZE
                read: Callable[[], Footage] = partial(self._render, cones, seed)
                if self.clips * self.frames <= _KEPT_FRAMES:
                    read = cache(read)
                clips.append(Clip(name, shape, footage.colour, repr((self, seed)), read))
        return Scenes(clips, Provenance("photographs in motion", _CREDIT, simulated=True))

    def _path(self, rng: np.random.Generator) -> np.ndarray:
        """(frame, 2): a layer's (y, x) displacement, at a velocity drawn for this clip."""
        angle = np.radians(rng.choice(self.directions) if self.directions else rng.uniform(0, 360))
        speed = self.speed * np.exp(self.speed_spread * rng.standard_normal())
        time = np.arange(self.frames)[:, None] - (self.frames - 1) / 2
        return speed * time * np.array([-np.sin(angle), np.cos(angle)])

    def _render(self, photograph: np.ndarray, seed: int) -> Footage:
        rng = np.random.default_rng(seed)

        def layer(path: np.ndarray) -> np.ndarray:
            corner = rng.uniform(0, np.array(photograph.shape[:2]) - _CLIP_SIZE)
            return np.stack([_view(photograph, corner - shift) for shift in path])

        frames = layer(self._path(rng))
        for _ in range(self.occluders):
            path = self._path(rng)
            y, x = (rng.uniform(0, _CLIP_SIZE, 2) + path).T[:, :, None, None]
            pixels = np.arange(_CLIP_SIZE)
            distance = np.hypot(pixels[:, None] - y, pixels - x)
            cover = np.clip(rng.uniform(4, 12) + 0.5 - distance, 0, 1)[..., None]
            frames += cover * (layer(path) - frames)
        return Footage(frames, np.ones(frames.shape[1:3], dtype=bool), calibrated=True)


def _view(photograph: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """The square whose top left is at a fractional (y, x), mirrored beyond the edges."""
    indices, matrices = [], []
    for start, length in zip(corner, photograph.shape, strict=False):
        taken = np.arange(_CLIP_SIZE + 2 * _LOBES) + int(np.floor(start)) - _LOBES
        offset = taken - (start + np.arange(_CLIP_SIZE)[:, None])
        weights = np.sinc(offset) * np.sinc(offset / _LOBES) * (np.abs(offset) < _LOBES)
        matrices.append((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))
        folded = taken % (2 * length)
        indices.append(np.minimum(folded, 2 * length - 1 - folded))
    planes = photograph[np.ix_(*indices)].transpose(2, 0, 1)
    return (matrices[0] @ planes @ matrices[1].T).transpose(1, 2, 0)
