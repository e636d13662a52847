"""`data=images`: a user's own PNG, JPEG and TIFF images, and Kyoto's calibrated cone images."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, ImageOps
from scipy.io import loadmat

from retinazoo.data.provenance import Provenance
from retinazoo.data.scenes import Clip, Footage, Scenes, to_linear
from retinazoo.errors import RetinazooError, listed
from retinazoo.readers.paths import find_files, reading

Encoding = Literal["srgb", "linear"]

_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".mat")
KYOTO_CREDIT = "Doi, Inui, Lee, Wachtler & Sejnowski 2003, Neural Computation 15:397"


@dataclass(frozen=True)
class ImageFolder:
    name: str
    path: str
    encoding: Encoding

    def load(self) -> Scenes:
        files = find_files(Path(self.path), _SUFFIXES)
        kyoto = {name: file for name, file in files.items() if file.match("osLMS*.mat")}
        provenance = Provenance(Path(self.path).name, KYOTO_CREDIT if kyoto else "")
        scenes = Scenes(image_clips(kyoto or files, self.encoding), provenance)
        # Kyoto's repository holds a preview of each scene, which must not leak across the split.
        if kyoto and (others := [name for name in files if name not in kyoto]):
            scenes.warnings.append(
                f"Only the calibrated files are used, and not {listed(others, 3)}."
            )
        return scenes


def image_clips(files: dict[str, Path], encoding: Encoding) -> list[Clip]:
    return [Clip.inspect(name, partial(_read, file, encoding)) for name, file in files.items()]


def _read(path: Path, encoding: Encoding) -> Footage:
    if path.suffix.lower() == ".mat":
        return _read_cone_image(path)
    return picture_footage(read_pixels(path), encoding, path.name)


def picture_footage(pixels: np.ndarray, encoding: Encoding, what: str) -> Footage:
    """From (height, width, channel). Pixels that are over half transparent are not scene."""
    mask = np.ones(pixels.shape[:2], dtype=bool)
    if pixels.shape[2] in (2, 4):
        mask = to_linear(pixels[:, :, -1], False, what) >= 0.5
        pixels = pixels[:, :, :-1]
    return Footage(to_linear(pixels, encoding == "srgb", what)[None], mask)


def read_pixels(path: Path) -> np.ndarray:
    """(height, width, channel) at the file's own depth: grey or RGB, and perhaps alpha."""
    with reading(path, "an image"):
        pixels = _read_deep(path)
        if pixels is None:
            with Image.open(path) as stored:
                image = ImageOps.exif_transpose(stored)
                if not image.mode.startswith(("I", "F")):
                    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
                    image = image.convert(f"{mode}A" if image.has_transparency_data else mode)
                pixels = np.asarray(image)
    return pixels.reshape(*pixels.shape[:2], -1)


def _read_deep(path: Path) -> np.ndarray | None:
    """Images of over 8 bits. Pillow would cut those of several channels down to 8."""
    with path.open("rb") as file:
        start = file.read(26)
        file.seek(0)
        if start.startswith(b"\x89PNG") and start[24:25] == b"\x10":  # its bit depth
            return imagecodecs.png_decode(file.read())
        if start[:2] in (b"II", b"MM"):
            with tifffile.TiffFile(file) as tiff:
                page = tiff.pages.first
                if page.bitspersample > 8 and 1 < page.samplesperpixel <= 4:
                    return np.moveaxis(page.asarray(), page.axes.index("S"), 2)
    return None


def _read_cone_image(path: Path) -> Footage:
    with reading(path, "a MATLAB file"):
        variables = loadmat(path)
    planes = [np.asarray(variables.get(name)) for name in ("OL", "OM", "OS")]
    if not all(
        plane.dtype.kind == "f"
        and plane.ndim == 2
        and plane.shape == planes[0].shape
        and ((plane >= 0) & (plane <= 1)).all()
        for plane in planes
    ):
        held = listed(name for name in variables if not name.startswith("__"))
        raise RetinazooError(
            f"{path} is not a cone image. Those hold OL, OM and OS, of one size and from 0 to 1, "
            f"and this file holds {held}. Move it out of the folder."
        )
    frames = np.stack(planes, axis=2).astype(np.float32)[None]
    return Footage(frames, np.ones(planes[0].shape, dtype=bool), calibrated=True)
