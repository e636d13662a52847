"""Tables as people and instruments save them: delimited text in any common form, and xlsx."""

import codecs
import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from retinazoo.errors import RetinazooError, listed
from retinazoo.memory import require_memory
from retinazoo.readers.paths import reading

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".ttt", ".trt", ".xlsx")

Row = tuple[int, list[str]]
"""A line number, and the cells on that line."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;,| "
_MISSING = frozenset(["", "na", "nan", "n/a", "#n/a", "null", "none", "-"])
_NUMBER = re.compile(
    r"[-+−]?(\d+[.,]?\d*|[.,]\d+|[1-9]\d{0,2}([.,'\u00a0\u202f ]\d{3})+([.,]\d*)?)([eE][-+−]?\d+)?"
)
_GROUPED = {
    ",": re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+−]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_UNIT = re.compile(r"\[.*\]|\(.*\)|[-%]|[nµμu]m|[mµμu]?s|sec|a\.?u\.?", re.IGNORECASE)
_SPOILED = re.compile(r"[-+]?inf(inity)?|∞|[A-Z/0]+[!?]|(\S+ )?\S*\d[.,．]\d\S*", re.IGNORECASE)
"""A value that could pass for a header: infinity, a spreadsheet's error, or a number with a tag."""
_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE)
_SAMPLE = 200  # rows, from which the form of the table is judged
_BYTES_PER_BYTE = 40  # in memory, as Python strings


@dataclass(frozen=True)
class Table:
    """The header, if there is one, and the rows of values. Titles and footers are gone."""

    header: list[str] | None
    rows: list[Row]
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0][1])

    @property
    def names(self) -> list[str]:
        """A column with no name has its number, from 1."""
        return [
            name or str(number) for number, name in enumerate(self.header or [""] * self.width, 1)
        ]

    def column(self, name: str | None, pattern: str, key: str) -> int:
        """The one that the config's `key` names or numbers, or else the one that matches."""
        found = self.find(re.escape(name) if name else pattern)
        if name and not found and name.isdigit() and 1 <= int(name) <= self.width:
            return int(name) - 1
        if len(found) != 1:
            raise RetinazooError(
                f"its columns are {listed(self.names)}. Choose one with {key}=NAME."
            )
        return found[0]

    def text(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def is_numeric(self, column: int) -> bool:
        return column in _numeric_columns(self.rows)

    def find(self, pattern: str) -> list[int]:
        """The columns whose names match, whatever their case."""
        names = enumerate(self.header or [])
        return [column for column, name in names if re.fullmatch(pattern, name, re.IGNORECASE)]

    def numbers(self, column: int) -> np.ndarray:
        """NaN for a blank."""
        grouping = ".,".replace(self._decimal, "")
        plain = str.maketrans(f"−{self._decimal}", "-.", f"{grouping}'\u00a0\u202f ")
        values = np.full(len(self.rows), math.nan)
        for index, (line, cells) in enumerate(self.rows):
            cell = cells[column]
            if cell.lower() in _MISSING:
                continue
            if not _is_number(cell) or (
                grouping in cell and not _GROUPED[grouping].fullmatch(cell)
            ):
                raise _not_a_number(line, cell)
            values[index] = float(cell.translate(plain))
        return values

    def complete_numbers(self, column: int) -> np.ndarray:
        """`numbers`, where a lost value would put every later one out of step."""
        values = self.numbers(column)
        for name in self.header or []:
            if name.lower() in _MISSING - {""} or _SPOILED.fullmatch(name):
                raise RetinazooError(f"its first value is {name}, which is no number. Correct it.")
        lines = np.array([line for line, _ in self.rows])
        steps = np.diff(lines)
        if len(steps) and (gaps := steps > steps.min()).any():
            raise RetinazooError(
                f"line {lines[gaps.argmax()] + 1} holds no number, and may stand for a lost one. "
                "Fill it in, or remove it."
            )
        if (blank := np.isnan(values)).any():
            raise RetinazooError(f"line {self.rows[blank.argmax()][0]} lacks a value. Fill it in.")
        return values

    @cached_property
    def _decimal(self) -> str:
        """The decimal mark. A mark that could be grouping thousands is no evidence."""
        columns, doubtful = _numeric_columns(self.rows), {}
        for line, cells in self.rows:
            for cell in (cells[column] for column in columns):
                mark = max(".,", key=cell.rfind)
                if mark not in cell or not _is_number(cell):
                    continue
                if cell.count(mark) > 1:
                    return ".,".replace(mark, "")
                if not _GROUPED[mark].fullmatch(cell):
                    return mark
                doubtful[mark] = line, cell
        if "," in doubtful and (self.delimiter != ";" or "." in doubtful):
            line, cell = doubtful[","]
            raise RetinazooError(
                f"the comma in {cell!r}, on line {line}, could mark decimals or thousands. Save "
                "the table with decimal points and no thousands separators."
            )
        return "," if "," in doubtful else "."


def read_table(path: Path, sheet: str | None = None) -> Table:
    require_memory(_BYTES_PER_BYTE * path.stat().st_size, "this table", "Save it as arrays.")
    if path.suffix.lower() == ".xlsx":
        return _trimmed(_read_sheet(path, sheet), "")
    text = _decode(path.read_bytes())
    lines = [line for line in text.split("\n") if line.strip() and line.lstrip()[0] != "#"]
    sample = "\n".join(_evenly(lines))
    delimiter = max(_DELIMITERS, key=lambda mark: _numeric_share(_split(sample, mark)))
    return _trimmed(_split(text, delimiter), delimiter)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:200].count(0) > len(content[:200]) / 4:
        encoding = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:  # a legacy code page, which can only misspell names
        text = content.decode("cp1252", errors="replace")
    text = text.replace("\0", "").rstrip("\x1a")  # some instruments pad their headers
    if re.search("[\1-\10]", text):
        raise RetinazooError("it is not a text table. Export it as CSV or xlsx.")
    return re.sub(r"\r+\n?", "\n", text)


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise RetinazooError(f"line {reader.line_num} cannot be read: {error}.") from None


def _read_sheet(path: Path, sheet: str | None) -> list[Row]:
    import openpyxl

    with reading(path, "an xlsx workbook"), path.open("rb") as file:
        sheets = {}
        for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()
            sheets[page.title] = [
                (line, ["" if value is None else str(value).strip() for value in row])
                for line, row in enumerate(page.iter_rows(values_only=True), 1)
            ]
    filled = [name for name, rows in sheets.items() if _numeric_columns(rows)]
    if sheet in sheets or (sheet is None and len(filled) < 2):
        return sheets[sheet or filled[0]] if sheet or filled else []
    raise RetinazooError(
        f"the sheets with numbers are {listed(filled)}. Choose one with data.sheet=NAME."
    )


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _not_a_number(line: int, cell: str) -> RetinazooError:
    return RetinazooError(
        f"line {line} holds {cell[:40]!r} where a number belongs. Correct it, or leave it blank."
    )


def _evenly(items: list) -> list:
    return items[:: len(items) // _SAMPLE + 1]


def _numeric_share(rows: Iterable[Row]) -> tuple[float, bool]:
    """How well a delimiter splits the rows into numbers."""
    filled = [[cell for cell in cells if cell.lower() not in _MISSING] for _, cells in rows]
    shares = [sum(map(_is_number, cells)) / len(cells) for cells in filled if cells]
    typical = float(np.median(shares)) if shares else 0
    return typical, sum(len(cells) > 1 for cells in filled) > len(filled) / 2


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Those that mostly hold numbers, over the rows that hold any."""
    votes: Counter[int] = Counter()
    for _, cells in _evenly(rows):
        numbers = [_is_number(cell) for cell in cells]
        for column, cell in enumerate(cells) if any(numbers) else ():
            votes[column] += 1 if numbers[column] else -(cell.lower() not in _MISSING)
    return sorted(column for column, vote in votes.items() if vote > 0)


def _trimmed(rows: list[Row], delimiter: str) -> Table:
    rows = [row for row in rows if any(row[1])]
    notes = [row for row in rows if row[1][0].startswith("#")]
    rows = [row for row in rows if not row[1][0].startswith("#")]
    columns = _numeric_columns(rows)
    if not columns:
        raise RetinazooError("it holds no table of numbers.")

    def begins_with_a_number(row: Row) -> bool:
        return _is_number(next((row[1][c] for c in columns if c < len(row[1]) and row[1][c]), ""))

    labels = {row[1][0] for row in rows if begins_with_a_number(row)} if columns[0] else set()
    labels.discard("")

    def holds_values(row: Row) -> bool:
        """A row whose number is bad still belongs to the table if its label recurs there."""
        return not _TOTAL.fullmatch(row[1][0]) and (
            begins_with_a_number(row) or row[1][0] in labels
        )

    first = next((index for index, row in enumerate(rows) if holds_values(row)), 0)
    last = next((index for index in reversed(range(len(rows))) if holds_values(rows[index])), 0)
    body = rows[first : last + 1]
    width = max(max(c for c, cell in enumerate(cells) if cell) for _, cells in body) + 1
    for _, cells in body:
        cells[:] = cells[:width] + [""] * (width - len(cells))
    above = sorted(row for row in rows[:first] + notes if row[0] < body[0][0])
    return Table(_header(above, width), body, delimiter)


def _header(above: list[Row], width: int) -> list[str] | None:
    """The last row above the values, with any row of units joined to it, if it names them all."""
    units: list[str] = []
    for _, cells in reversed(above):
        cells = [cells[0].lstrip("# "), *cells[1:]] if cells[0] != "#" else cells[1:]
        if not units and all(_UNIT.fullmatch(cell) for cell in cells if cell):
            units = cells
            continue
        named = sum(map(bool, cells[:width]))
        if len(cells) < width or named < max(min(width, 2), width / 2) or any(cells[width + 1 :]):
            return None
        units = [f"({unit})" if unit.isalpha() else unit.strip("-%") for unit in units]
        units += [""] * width
        return [f"{name} {unit}".strip() for name, unit in zip(cells[:width], units, strict=False)]
    return None
