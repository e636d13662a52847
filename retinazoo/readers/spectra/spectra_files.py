"""A user's own spectra and opsins: tables, spectrometer exports, and arrays."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from retinazoo.analysis.principal_components import ZScore
from retinazoo.data.provenance import Provenance
from retinazoo.data.spectra import Curves, Spectra, Step, Wavelength, principal_targets, shared_grid
from retinazoo.errors import RetinazooError, listed
from retinazoo.readers.paths import find_files, naming
from retinazoo.readers.tables import array_files, spreadsheets
from retinazoo.settings import Count, Positive

Layout = Literal["columns", "rows"]

SUFFIXES = spreadsheets.SUFFIXES + array_files.SUFFIXES
_WAVELENGTH = r"(wave[ _-]?lengths?|wave|wl|wvl|lambda|λ|nm)([ _.(\[].*)?"
_IN_NAME = re.compile(r"[a-zλ_ ]{0,11}(\d+(?:[.,]\d+)?) ?(?:nm|[µμu]m)?", re.IGNORECASE)
_PLAUSIBLE = (100, 3000)  # nm


@dataclass(frozen=True)
class SpectraFormat:
    """What settles a file that does not say how it is laid out."""

    layout: Layout | None = None
    variable: str | None = None
    sheet: str | None = None
    wavelengths: list[Positive] | None = None


@dataclass(frozen=True)
class SpectraFiles:
    name: str
    path: str
    opsins_path: str | None
    target: Literal["components", "curves"]
    components: Count
    zscore: ZScore
    range: list[Wavelength]
    step: Step
    layout: Layout | None
    variable: str | None
    sheet: str | None
    wavelengths: list[Positive] | None

    def load(self) -> Spectra:
        form = SpectraFormat(self.layout, self.variable, self.sheet, self.wavelengths)
        files = find_files(Path(self.path), SUFFIXES)
        read = {name: read_curves(file, form) for name, file in files.items()}
        spans = {name: curves.span for name, curves in read.items()}
        opsins = None
        if self.opsins_path is not None:
            opsins = read_opsins(Path(self.opsins_path))
            spans["the opsins"] = opsins.span
        grid = shared_grid(self.range, self.step, spans)
        resample = Curves.at if self.target == "curves" else Curves.averaged_at
        names = [
            name if len(read) == 1 else f"{file}: {name}"
            for file, curves in read.items()
            for name in curves.names
        ]
        values = np.hstack([resample(curves, grid).values for curves in read.values()])
        data = Spectra(Curves(names, grid, values), Provenance(Path(self.path).name), opsins)
        if grid[0] > self.range[0] + self.step or grid[-1] < self.range[1] - self.step:
            data.warnings.append(
                f"The fit runs from {grid[0]:g} to {grid[-1]:g} nm, the range that all curves "
                "cover."
            )
        if self.target == "curves":
            return data
        targets, habitat = principal_targets(data.targets, self.components, self.zscore)
        return replace(data, targets=targets, habitat=habitat)


def read_opsins(path: Path) -> Curves:
    """Sensitivities, each scaled to a peak of 1."""
    if not path.is_file():
        raise RetinazooError(f"There is no file {path}. Check data.opsins_path.")
    curves = read_curves(path, SpectraFormat())
    values = curves.at(curves.wavelengths).values
    if (values.min(axis=0) <= -0.2 * values.max(axis=0)).any():
        raise RetinazooError(
            f"{path.name}: an opsin's curve is negative or all zero. Give linear sensitivities, "
            "and not their logarithms."
        )
    return Curves(curves.names, curves.wavelengths, values / values.max(axis=0))


def read_curves(path: Path, form: SpectraFormat) -> Curves:
    with naming(path):
        arrays = path.suffix.lower() in array_files.SUFFIXES
        names, wavelengths, values = (_from_arrays if arrays else _from_table)(path, form)
        if np.isinf(values).any():
            raise RetinazooError("it holds infinite values. Remove them, or leave them blank.")
        if (nanometres := _nanometres(wavelengths)) is None:
            raise RetinazooError(
                f"its wavelengths ({listed(wavelengths, 4)}) are not all in nanometres, or all in "
                "micrometres. Give each a value, and check their unit."
            )
        unique, first, counts = np.unique(nanometres, return_index=True, return_counts=True)
        if counts.max() > 1:
            raise RetinazooError(
                f"the wavelength {unique[counts.argmax()]:g} nm occurs {counts.max()} times. Give "
                "each wavelength once, with a column or a row per spectrum."
            )
        kept = np.isfinite(values).any(axis=0)
        if not kept.any():
            raise RetinazooError("it holds wavelengths, and no spectrum.")
        names = [
            name or str(number + 1) for number, name in enumerate(np.array(names)[kept].tolist())
        ]
        return Curves(names, unique, values[first][:, kept])


Parts = tuple[list[str], np.ndarray, np.ndarray]
"""Names, wavelengths, and (wavelength, curve) values."""


def _nanometres(values: np.ndarray) -> np.ndarray | None:
    for scale in 1, 1000:
        scaled = (scale * values).round(6)
        # A table may run beyond the plausible range, so long as most of it is within.
        within = (scaled >= _PLAUSIBLE[0]) & (scaled <= _PLAUSIBLE[1])
        if np.isfinite(scaled).all() and within.mean() > 0.8:
            return scaled
    return None


def _looks_like_wavelengths(values: np.ndarray) -> bool:
    """They run one way, in steps that are not wildly uneven, through some visible light."""
    if len(values) < 4 or (scaled := _nanometres(values)) is None:
        return False
    steps = np.diff(scaled) * np.sign(scaled[-1] - scaled[0])
    return bool(steps.min() > 0 and steps.max() < 20 * np.median(steps) and np.ptp(scaled) >= 20)


def _from_table(path: Path, form: SpectraFormat) -> Parts:
    table = spreadsheets.read_table(path, form.sheet)
    columns = [column for column in range(table.width) if table.is_numeric(column)]
    labels = [column for column in range(table.width) if column not in columns]
    matrix = np.stack([table.numbers(column) for column in columns], axis=1)
    across = [table.header[column] if table.header else "" for column in columns]
    down = next((table.text(c) for c in labels if any(table.text(c))), [""] * len(matrix))
    if (
        not across[0]
        and np.array_equal(matrix[:, 0] - matrix[0, 0], range(len(matrix)))
        and matrix[0, 0] < 2
    ):
        matrix, across = matrix[:, 1:], across[1:]  # the row numbers that pandas and R write
    in_names = [_IN_NAME.fullmatch(name) for name in across]
    if all(in_names) and form.layout != "columns":
        top = np.array([float(found[1].replace(",", ".")) for found in in_names if found])
        if _looks_like_wavelengths(top):
            return down, top, matrix.T
    return _oriented(matrix, down, across, form)


def _from_arrays(path: Path, form: SpectraFormat) -> Parts:
    held = array_files.read_variables(path)
    named = [
        x for x in held.values() if re.fullmatch(_WAVELENGTH, re.split("[./]", x.name)[-1], re.I)
    ]
    others = [x for x in held.values() if x not in named and x.kind == "numbers"]
    candidates = [x for x in others if max(x.shape, default=0) > 3]
    if form.variable is None and len(candidates) != 1:
        raise RetinazooError(f"{held.contents()} Name the spectra with data.variable=NAME.")
    variable = held.choose(form.variable or candidates[0].name, "data.variable")
    if variable.kind != "numbers" or len(variable.shape) not in (1, 2):
        raise RetinazooError(f"{variable} is not a matrix of numbers. Check data.variable.")
    matrix = variable.read().astype(float).reshape(variable.shape[0], -1)
    if len(named) != 1 or form.wavelengths:
        return _oriented(matrix, [""] * len(matrix), [""] * matrix.shape[1], form)
    return _along(matrix, named[0].read().astype(float).ravel(), form)


def _along(matrix: np.ndarray, wavelengths: np.ndarray, form: SpectraFormat) -> Parts:
    """For wavelengths that are given apart from the matrix."""
    ways = {"columns": matrix, "rows": matrix.T}
    fits = [
        x for way, x in ways.items() if len(x) == len(wavelengths) and form.layout in (None, way)
    ]
    if len(fits) != 1:
        raise RetinazooError(
            f"{len(wavelengths)} wavelengths fit {'both axes' if fits else 'no chosen axis'} of "
            f"the {len(matrix)} × {matrix.shape[1]} values. Check data.wavelengths, and say "
            "whether spectra are data.layout=columns or data.layout=rows."
        )
    return [""] * fits[0].shape[1], wavelengths, fits[0]


def _oriented(matrix: np.ndarray, down: list[str], across: list[str], form: SpectraFormat) -> Parts:
    """Find the wavelengths: by name, or else in the first or last column or row."""
    if form.wavelengths:
        if len(form.wavelengths) != 3 or form.wavelengths[0] == form.wavelengths[1]:
            raise RetinazooError("data.wavelengths must be [first,last,step].")
        first, last, step = form.wavelengths
        count = min(round(abs(last - first) / step) + 1, max(matrix.shape) + 1)
        return _along(matrix, np.linspace(first, last, count), form)
    ways = {"columns": (matrix, across), "rows": (matrix.T, down)}
    ways = {way: parts for way, parts in ways.items() if form.layout in (None, way)}
    found = [
        (way, index)
        for way, (_, names) in ways.items()
        for index, name in enumerate(names)
        if re.fullmatch(_WAVELENGTH, name, re.IGNORECASE)
    ]
    for edge in 0, -1:
        found = found or [
            (way, edge % values.shape[1])
            for way, (values, _) in ways.items()
            if values.size and _looks_like_wavelengths(values[:, edge])
        ]
    if len(found) != 1:
        places = listed(f"{way[:-1]} {index + 1}" for way, index in found)
        raise RetinazooError(
            f"the wavelengths could be in {places}. Keep one set of them, or say whether spectra "
            "are data.layout=columns or data.layout=rows."
            if found
            else f"no column or row of its {len(matrix)} × {matrix.shape[1]} values looks like "
            "wavelengths. Name one 'wavelength', or give data.wavelengths=[first,last,step]."
        )
    way, index = found[0]
    values, names = ways[way]
    return names[:index] + names[index + 1 :], values[:, index], np.delete(values, index, axis=1)
