"""A user's own movies: .npy, HDF5 and video files, read a few frames at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile, islice, pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.ndimage import binary_opening

from retinazoo.data.provenance import Provenance
from retinazoo.data.scenes import Clip, Footage, Mask, Scenes, to_linear
from retinazoo.errors import RetinazooError, listed, missing_extra
from retinazoo.readers.images.image_files import Encoding, read_pixels
from retinazoo.readers.paths import find_files, reading
from retinazoo.settings import NonNegative

_ARRAYS = (".npy",)
_HDF5 = (".h5", ".hdf5")
_SEEKABLE = (".mp4", ".mov", ".mkv", ".webm")
VIDEOS = (*_SEEKABLE, ".avi", ".mpg")
_CLIP_PIXELS = 2**23
_CLIP_FRAMES = (16, 256)  # the shortest and the longest that a long movie is cut to
_PARTS_OF_ONE_MOVIE = 7
_LEAST_BORDER = 0.02  # of a frame


@dataclass(frozen=True)
class _Source:
    shape: tuple[int, ...]
    read: Callable[[int, int], np.ndarray]
    """Frames from start to stop, as stored."""


@dataclass(frozen=True)
class MovieFolder:
    name: str
    path: str
    encoding: Encoding
    dataset: str | None
    mask_path: str | None
    ring: list[NonNegative] | None

    def load(self) -> Scenes:
        files = find_files(Path(self.path), _ARRAYS + _HDF5 + VIDEOS)
        if self.mask_path is not None:
            mask_file = Path(self.mask_path).resolve()
            files = {name: file for name, file in files.items() if file.resolve() != mask_file}
        clips: list[Clip] = []
        bordered = []
        for name, file in files.items():
            source = _open(file, self.dataset)
            frames, height, width = source.shape[:3]
            cuts = _cuts(frames, height * width, _PARTS_OF_ONE_MOVIE if len(files) == 1 else 1)
            mask = self._given_mask(height, width, name)
            if mask is None:
                glances = np.unique(np.linspace(0, frames - 1, 5).astype(int)).tolist()
                mask = ~_border(np.concatenate([source.read(at, at + 1) for at in glances]))
                if not mask.all():
                    bordered.append(name)
            for number, (start, stop) in enumerate(pairwise(cuts)):
                read = partial(_footage, source, start, stop, mask, self.encoding, name)
                scene = name
                if len(files) == 1:  # so that stretches of it can be held out
                    scene += f", part {number * _PARTS_OF_ONE_MOVIE // (len(cuts) - 1) + 1}"
                clips.append(Clip.inspect(scene, read))
        scenes = Scenes(clips, Provenance(Path(self.path).name))
        if bordered:
            scenes.warnings.append(
                f"A flat border was masked out of {listed(bordered)}. If it fades into the scene, "
                "give the mask with data.ring=[INNER,OUTER] or data.mask_path=FILE."
            )
        return scenes

    def _given_mask(self, height: int, width: int, movie: str) -> Mask | None:
        if self.ring is None and self.mask_path is None:
            return None
        mask = np.ones((height, width), dtype=bool)
        if self.ring is not None:
            if len(self.ring) != 2 or self.ring[0] >= self.ring[1]:
                raise RetinazooError(f"data.ring is [INNER,OUTER] in pixels, not {self.ring}.")
            y, x = np.indices((height, width))
            radius = np.hypot(y - (height - 1) / 2, x - (width - 1) / 2)
            mask &= (radius >= self.ring[0]) & (radius <= self.ring[1])
        if self.mask_path is not None:
            path = Path(self.mask_path)
            if not path.is_file():
                raise RetinazooError(f"There is no file {path}. Check data.mask_path.")
            given = _load_array(path) if path.suffix == ".npy" else read_pixels(path)[:, :, 0]
            if given.shape != mask.shape:
                raise RetinazooError(
                    f"The mask has shape {given.shape}, and the frames of {movie} {mask.shape}."
                )
            mask &= given > 0
        return mask


def _cuts(frames: int, pixels: int, parts: int) -> list[int]:
    """Where to cut a movie into even clips: at least `parts` of them, if it is long enough."""
    shortest, longest = _CLIP_FRAMES
    length = min(max(_CLIP_PIXELS // pixels, shortest), longest)
    count = max(math.ceil(frames / length), min(parts, frames // shortest))
    return np.linspace(0, frames, count + 1).astype(int).tolist()


def _border(pixels: np.ndarray) -> Mask:
    """Areas that keep the first corner's value in every frame given, if they are not negligible."""
    flat = (pixels == pixels[0, 0, 0]).all(axis=0).reshape(*pixels.shape[1:3], -1).all(axis=2)
    flat = binary_opening(flat, np.ones((3, 3)))
    return flat & (flat.mean() >= _LEAST_BORDER)


def _footage(
    source: _Source, start: int, stop: int, mask: Mask, encoding: Encoding, name: str
) -> Footage:
    pixels = source.read(start, stop)
    pixels = pixels.reshape(*pixels.shape[:3], -1)
    if pixels.dtype.kind == "f":
        missing = np.isnan(pixels).any(axis=(0, 3))
        mask = mask & ~missing
        pixels = np.where(mask[:, :, None], pixels, 0)
    return Footage(to_linear(pixels, encoding == "srgb", name), mask)


def _open(path: Path, dataset: str | None) -> _Source:
    suffix = path.suffix.lower()
    if suffix in VIDEOS:
        return open_video(path)
    if suffix in _HDF5:
        source = _open_hdf5(path, dataset)
    else:
        source = _Source(_load_array(path).shape, lambda a, b: np.array(_load_array(path)[a:b]))
    if len(source.shape) < 3 or source.shape[3:] not in ((), (1,), (3,)) or 0 in source.shape:
        raise RetinazooError(
            f"{path} has shape {source.shape}. A movie is (frame, height, width), or (frame, "
            "height, width, 3) in colour. Transpose it, or move it out of the folder."
        )
    return source


def _load_array(path: Path) -> np.ndarray:
    with reading(path, "a numeric array"):
        return np.lib.format.open_memmap(path, mode="r")


def _open_hdf5(path: Path, dataset: str | None) -> _Source:
    shapes: dict[str, tuple[int, ...]] = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim >= 3:
            shapes[name] = item.shape

    with reading(path, "HDF5"), h5py.File(path) as file:
        file.visititems(note)
    chosen = list(shapes) if dataset is None else [dataset.strip("/")]
    if len(chosen) != 1 or chosen[0] not in shapes:
        held = listed(f"{name} {shape}" for name, shape in shapes.items()) or "none"
        raise RetinazooError(
            f"Name the movie in {path} with data.dataset=NAME. Its arrays of frames are: {held}."
        )

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path, "HDF5"), h5py.File(path) as file:
            return file[chosen[0]][start:stop]

    return _Source(shapes[chosen[0]], read)


def open_video(path: Path) -> _Source:
    try:
        import av
    except ImportError:
        raise missing_extra(f"Reading {path.name}", "video") from None
    with reading(path, "a video"), av.open(str(path)) as container:
        stream = container.streams.video[0]
        packets = [packet.pts for packet in container.demux(stream) if packet.size]
        shape = len(packets), stream.height, stream.width, 3
        # Other containers seek inexactly, so their frames are counted from the start.
        exact = path.suffix.lower() in _SEEKABLE and None not in packets
        times = sorted(time for time in packets if time is not None) if exact else None

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path, "a video"), av.open(str(path)) as container:
            stream = container.streams.video[0]
            if times is None or start == 0:
                frames = islice(container.decode(stream), start, stop)
            else:
                container.seek(times[start], stream=stream)
                later = dropwhile(lambda f: (f.pts or 0) < times[start], container.decode(stream))
                frames = islice(later, stop - start)
            pixels = np.stack([frame.to_ndarray(format="rgb24") for frame in frames])
            if len(pixels) < stop - start:
                raise EOFError(f"frame {start + len(pixels)} is missing")
            return pixels

    return _Source(shape, read)
