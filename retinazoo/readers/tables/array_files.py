"""The named arrays in .npy, .npz, .mat and HDF5 files. Shapes are known before any value is read.

Nothing is unpickled. MATLAB's arrays keep MATLAB's axes, those of length 1 too, which is why SciPy
and h5py are used directly. A struct's fields are named `struct.field`.
"""

import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

import h5py
import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from retinazoo.errors import RetinazooError, listed
from retinazoo.memory import require_memory
from retinazoo.readers.paths import naming, reading
from retinazoo.readers.tables.spreadsheets import read_table

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
SUFFIXES = (".npy", ".npz", ".mat", *HDF5_SUFFIXES)

Kind = Literal["numbers", "sparse", "cells", "text", "objects"]

_SMALL = 2**24  # bytes
_MATLAB_KINDS: dict[str, Kind] = {"sparse": "sparse", "cell": "cells", "char": "text"}
_MATLAB_ITEMS = {"logical": 1, "int8": 1, "uint8": 1, "int16": 2, "uint16": 2, "single": 4}


@dataclass(frozen=True)
class Variable:
    """`read` gives an array; for `cells`, an array of arrays; for `sparse`, a SciPy array."""

    path: Path
    name: str
    shape: tuple[int, ...]
    kind: Kind
    item_size: int
    fetch: Callable[[], Any]
    offset: int | None = None
    """Where its values start in the file, if they lie there in one plain run."""
    dtype: Any = None

    def read(self) -> Any:
        if self.kind == "objects":
            raise RetinazooError(
                f"'{self.name}' holds Python objects, which are never unpickled. Save plain "
                "numeric arrays."
            )
        size = math.prod(self.shape) * self.item_size * (self.kind != "sparse")
        require_memory(size, f"{self}", "Read a part of it, or use a larger machine.")
        with reading(self.path, f"holding '{self.name}'"):
            return self.fetch()

    def mapped(self) -> Any:
        """Like `read`; but where the file allows, a large array stays on disk."""
        small = math.prod(self.shape) * self.item_size < _SMALL
        if self.offset is None or self.kind != "numbers" or small:
            return self.read()
        with reading(self.path, f"holding '{self.name}'"):
            return np.memmap(self.path, self.dtype, "r", self.offset, self.shape)

    def __str__(self) -> str:
        kind = "" if self.kind == "numbers" else f", {self.kind}"
        return f"{self.name} ({' × '.join(map(str, self.shape)) or 'one value'}{kind})"


class Variables(dict[str, Variable]):
    def choose(self, name: str, key: str) -> Variable:
        """The variable that the config's `key` names."""
        if name.lstrip("/") not in self:
            raise RetinazooError(
                f"there is no variable '{name}'. {self.contents()} Name the right one with "
                f"{key}=NAME."
            )
        return self[name.lstrip("/")]

    def only_or(self, name: str) -> str:
        """The name of the file's one variable, or `name` if it has several."""
        return next(iter(self)) if len(self) == 1 else name

    def array(self, name: str, key: str) -> np.ndarray:
        """The values of a variable or, for NAME:N, of its row N. MATLAB's vectors lose an axis."""
        base, colon, row = name.rpartition(":")
        if not (colon and row.isdigit()):
            values = dense(self.choose(name, key).mapped())
            return values.ravel() if values.ndim == 2 and len(values) == 1 else values
        values = self.array(base, key)
        if values.ndim < 2 or int(row) >= len(values):
            raise RetinazooError(f"{self.choose(base, key)} has no row {row}. Check {key}.")
        return values[int(row)]

    def contents(self) -> str:
        return f"The file holds: {listed(self.values(), 20) or 'nothing'}."


def read_any(path: Path, sheet: str | None) -> Variables:
    """The arrays of an array file, or the columns of a table."""
    if not path.is_file():
        raise RetinazooError(f"There is no file {path}.")
    if path.suffix.lower() in SUFFIXES:
        return read_variables(path)
    with naming(path):
        table = read_table(path, sheet)

    def column(number: int) -> np.ndarray:
        return table.numbers(number) if table.is_numeric(number) else np.array(table.text(number))

    shape = (len(table.rows),)
    return Variables(
        {
            x: Variable(path, x, shape, "numbers", 8, partial(column, n))
            for n, x in enumerate(table.names)
        }
    )


def read_variables(path: Path) -> Variables:
    suffix = path.suffix.lower()
    if suffix in (*HDF5_SUFFIXES, ".nwb") or (suffix == ".mat" and h5py.is_hdf5(path)):
        kind, find = "HDF5", _in_hdf5
    else:
        kind, find = {
            ".npy": ("an .npy file", _in_npy),
            ".npz": ("an .npz file", _in_npz),
            ".mat": ("a MATLAB file", _in_mat),
        }[suffix]
    with reading(path, kind):
        return Variables({variable.name: variable for variable in find(path)})


def dense(values: Any) -> np.ndarray:
    """A sparse matrix of small whole numbers becomes bytes, and never a dense array of floats."""
    if not sparse.issparse(values):
        return values
    if np.isin(values.data, range(256)).all():
        values = values.astype(np.uint8)
    require_memory(
        math.prod(values.shape) * values.dtype.itemsize, "This sparse matrix", "Read a part of it."
    )
    return values.toarray()


def _kind(dtype: np.dtype) -> Kind:
    return "objects" if dtype.hasobject else "text" if dtype.kind in "SU" else "numbers"


def _from_header(path: Path, name: str, file: IO[bytes], fetch: Callable[[], Any]) -> Variable:
    formats = np.lib.format
    first = formats.read_magic(file) == (1, 0)
    header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
    shape, by_column, dtype = header(file)
    offset = file.tell() if path.suffix.lower() == ".npy" and not by_column else None
    return Variable(path, name, shape, _kind(dtype), dtype.itemsize, fetch, offset, dtype)


def _in_npy(path: Path) -> Iterator[Variable]:
    with path.open("rb") as file:
        yield _from_header(path, path.stem, file, partial(np.load, path, allow_pickle=False))


def _in_npz(path: Path) -> Iterator[Variable]:
    def fetch(member: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as file:
                yield _from_header(path, member[:-4], file, partial(fetch, member))


def _in_mat(path: Path) -> Iterator[Variable]:
    def fetch(name: str) -> Any:
        return loadmat(path, variable_names=[name])[name]

    for name, shape, matlab_class in whosmat(path):
        if matlab_class == "struct":
            yield from _in_struct(path, name, fetch(name))
        else:
            kind = _MATLAB_KINDS.get(matlab_class, "numbers")
            size = _MATLAB_ITEMS.get(matlab_class, 8)
            yield Variable(path, name, shape, kind, size, partial(fetch, name))


def _in_struct(path: Path, name: str, value: Any) -> Iterator[Variable]:
    """A field of an array of structs is a cell array."""
    if sparse.issparse(value):
        yield Variable(path, name, value.shape, "sparse", 8, lambda: value)
    elif value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from _in_struct(path, f"{name}.{field}", inner)
    else:
        kind = "cells" if value.dtype.hasobject else _kind(value.dtype)
        yield Variable(path, name, value.shape, kind, value.itemsize, lambda: value)


def _in_hdf5(path: Path) -> Iterator[Variable]:
    matlab = path.suffix.lower() == ".mat"

    def fetch(name: str) -> Any:
        with h5py.File(path) as file:
            return _hdf5_value(file[name], matlab)

    with h5py.File(path) as file:
        nodes: dict[str, Any] = {}
        file.visititems(lambda name, node: nodes.update({name: node}))
        for name, node in nodes.items():
            shown = name.replace("/", ".") if matlab else name
            kind = _hdf5_kind(node)
            if kind is None or name.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
                continue
            if kind == "sparse":
                shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
                size = 8
            else:
                shape = node.shape[:: -1 if matlab else 1]
                size = node.dtype.itemsize
            place = (node.id.get_offset(), node.dtype) if kind == "numbers" and not matlab else ()
            yield Variable(path, shown, shape, kind, size, partial(fetch, name), *place)
        for name, value in () if matlab else file.attrs.items():
            array = np.asarray(value)
            yield Variable(path, name, array.shape, _kind(array.dtype), array.itemsize, array.copy)


def _hdf5_kind(node: Any) -> Kind | None:
    if "MATLAB_sparse" in node.attrs:
        return "sparse"
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return None
    if h5py.check_string_dtype(node.dtype) or node.attrs.get("MATLAB_class") == b"char":
        return "text"
    return "cells" if node.dtype.hasobject else "numbers"


def _hdf5_value(node: Any, matlab: bool) -> Any:
    kind = _hdf5_kind(node)
    if kind == "sparse":
        columns = node["jc"][()].astype(np.int64)
        parts = [node[part][()] if part in node else np.zeros(0, int) for part in ("data", "ir")]
        shape = int(node.attrs["MATLAB_sparse"]), len(columns) - 1
        matrix = sparse.csc_array((parts[0], parts[1].astype(np.int64), columns), shape)
        matrix.check_format()
        return matrix
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    require_memory(node.size * node.dtype.itemsize, node.name, "Read a part of it.")
    if h5py.check_string_dtype(node.dtype):
        return np.asarray(node.asstr(errors="replace")[()], dtype=str)
    values = np.asarray(node[()]).T if matlab else np.asarray(node[()])
    if kind == "text":
        return np.array(["".join(map(chr, row)) for row in values])
    if h5py.check_ref_dtype(node.dtype):
        cells = np.empty(values.shape, dtype=object)
        for index, reference in np.ndenumerate(values):
            cells[index] = _hdf5_value(node.file[reference], matlab)
        return cells
    return values
