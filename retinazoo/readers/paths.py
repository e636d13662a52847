"""What all readers share: finding files, and naming the file in an error."""

import glob
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from retinazoo.errors import RetinazooError, listed


def find_files(path: Path, suffixes: Sequence[str]) -> dict[str, Path]:
    """By name, the file at `path`, or those in and under that folder. Hidden ones are skipped."""
    if not path.exists():
        raise RetinazooError(f"There is no file or folder {path}. Check data.path.")
    root, candidates = (path, sorted(path.rglob("*"))) if path.is_dir() else (path.parent, [path])
    files = {
        file.relative_to(root).as_posix(): file
        for file in candidates
        if file.suffix.lower() in suffixes
        and file.is_file()
        and not any(part.startswith(".") for part in file.relative_to(root).parts)
    }
    if not files:
        raise RetinazooError(f"{path} holds no {listed(suffixes)} files. Check data.path.")
    return files


def is_pattern(path: Path) -> bool:
    """Whether it has wildcards, as in `cell_*.txt`, and is not itself the name of a file."""
    return not os.path.lexists(path) and any(mark in str(path) for mark in "*?[")


def matching_files(pattern: Path) -> dict[str, Path]:
    """By name, the files that match. Hidden ones are skipped."""
    # The folders that exist are taken as they are named, even with brackets in their names.
    root = next(folder for folder in pattern.parents if os.path.lexists(folder))
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root)  # noqa: PTH207
    files = {
        Path(name).as_posix(): root / name for name in sorted(names) if (root / name).is_file()
    }
    if not files:
        raise RetinazooError(f"No file matches {pattern}. Check data.path.")
    return files


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn a decoder's failure into a message. Each library fails in its own many ways."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except RetinazooError:
        raise
    except Exception as error:
        raise RetinazooError(
            f"{path} cannot be read as {kind}, and may be empty or cut off ({error}). "
            "Replace it, or leave it out."
        ) from None


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Begin our own errors with the file's name, unless they hold it already."""
    try:
        yield
    except RetinazooError as error:
        if str(path) in str(error) or str(error).startswith(path.name):
            raise
        raise RetinazooError(f"{path.name}: {error}") from None
