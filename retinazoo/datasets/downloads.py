"""Public data sets: found under RETINAZOO_DATA, or downloaded once and checked."""

import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pooch

from retinazoo.errors import RetinazooError, listed


@dataclass(frozen=True)
class CatalogEntry:
    folder: str
    """Its place under the data folder."""
    url: str
    """The address of the folder that holds its files, at a pinned commit."""
    checksums: dict[str, str]
    """SHA-256 by file name."""


def data_folder() -> Path:
    """RETINAZOO_DATA if that is set, or else the user's cache."""
    return Path(os.environ.get("RETINAZOO_DATA") or pooch.os_cache("retinazoo")).expanduser()


def fetch(entry: CatalogEntry) -> Path:
    """The folder that holds the entry's files, all verified. No existing file is replaced."""
    folder = data_folder() / entry.folder
    for name, checksum in entry.checksums.items():
        path = folder / name
        if not path.exists():
            _download(entry, name, folder)
        elif pooch.file_hash(str(path)) != checksum:
            raise RetinazooError(
                f"{path} is not the published file: its SHA-256 differs. Move it away, and it "
                f"will be downloaded again from {entry.url}/{quote(name)}."
            )
    return folder


def _download(entry: CatalogEntry, name: str, folder: Path) -> None:
    url = f"{entry.url}/{quote(name)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        pooch.retrieve(url, f"sha256:{entry.checksums[name]}", fname=name, path=folder)
    except (OSError, ValueError) as error:
        cause = "its SHA-256 is wrong" if type(error) is ValueError else type(error).__name__
        missing = [file for file in entry.checksums if not (folder / file).exists()]
        raise RetinazooError(
            f"Could not download {name} ({cause}). Copy {listed(missing)} from {entry.url}/ "
            f"into {folder}, or set RETINAZOO_DATA to a folder that holds {entry.folder}/."
        ) from None
