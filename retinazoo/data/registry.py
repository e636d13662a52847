"""Data sets by name. Each is a dataclass of settings, with a `load` method."""

from typing import Any

from retinazoo.data.closed_loop import ClosedLoopData, TrialsFile
from retinazoo.data.image_files import ImageFolder, KyotoThumbnails
from retinazoo.data.lattice import GLMLattice
from retinazoo.data.mosaic import Mosaic
from retinazoo.data.movie_files import MovieFolder
from retinazoo.data.own.reader import RecordingFile
from retinazoo.data.photographs import MovingPhotographs, Photographs
from retinazoo.data.rasters import Population
from retinazoo.data.rat_bars import RatBars
from retinazoo.data.salamander_checkerboard import SalamanderCheckerboard
from retinazoo.data.spectra_files import SpectraFiles
from retinazoo.data.underwater import Underwater
from retinazoo.data.zebrafish import Zebrafish

SOURCES: dict[str, type[Any]] = {
    "closed_loop": ClosedLoopData,
    "file": RecordingFile,
    "images": ImageFolder,
    "kyoto_thumbnails": KyotoThumbnails,
    "lattice": GLMLattice,
    "mosaic": Mosaic,
    "movies": MovieFolder,
    "moving_photographs": MovingPhotographs,
    "photographs": Photographs,
    "population": Population,
    "rat_bars": RatBars,
    "salamander_checkerboard": SalamanderCheckerboard,
    "spectra": SpectraFiles,
    "trials": TrialsFile,
    "underwater": Underwater,
    "zebrafish": Zebrafish,
    "zebrafish_in_vivo": Zebrafish,
}
