"""Packs the pages of a table into compact JSON, which template/panels.js unpacks and draws."""

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np

from retinazoo.results import Curve, Image, Mark, Page

_MISSING = 2**16 - 1


def packed_pages(pages: Iterable[Page]) -> dict[str, Any]:
    """Arrays and captions are stored once, in `shared`, and pages refer to them by number."""
    shared = _Shared()
    packed = [
        {
            "title": page.title,
            "text": page.text,
            "panels": [
                {
                    "title": panel.title,
                    "xLabel": panel.x_label,
                    "yLabel": panel.y_label,
                    "shape": panel.shape,
                    "caption": shared.number(panel.caption),
                    "marks": [_packed_mark(mark, shared) for mark in panel.marks],
                }
                for panel in page.panels
            ],
            "links": [
                [heading, [[int(link.row), link.text] for link in links]]
                for heading, links in page.links.items()
                if links
            ],
        }
        for page in pages
    ]
    return {"pages": packed, "shared": list(shared.numbers)}


class _Shared:
    def __init__(self) -> None:
        self.numbers: dict[object, int] = {}

    def number(self, item: object) -> int:
        return self.numbers.setdefault(item, len(self.numbers))


def _packed_mark(mark: Mark, shared: _Shared) -> dict[str, Any]:
    if isinstance(mark, Curve):
        x, y = shared.number(_quantised(mark.x)), shared.number(_quantised(mark.y))
        return {"kind": mark.style, "x": x, "y": y, "colour": mark.colour, "label": mark.label}
    grid = {"x": [*map(float, mark.x)], "y": [*map(float, mark.y)], "label": mark.label}
    if isinstance(mark, Image):
        values = shared.number(_quantised(mark.values))
        return {"kind": "image", "size": mark.values.shape, "values": values, **grid}
    bits = shared.number(_base64(np.packbits(mark.events.astype(bool))))
    return {"kind": "raster", "size": mark.events.shape, "bits": bits, "colour": mark.colour} | grid


def _quantised(values: np.ndarray) -> tuple[float, float, str]:
    """The lowest value, a step, and each value as a 16-bit number of steps above the lowest."""
    values = np.asarray(values, dtype=np.float64).ravel()
    finite = np.isfinite(values)
    low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0.0, 0.0)
    step = (high - low) / (_MISSING - 1) or 1.0
    steps = np.where(finite, np.rint((values - low) / step), _MISSING)
    return float(low), float(step), _base64(steps.astype("<u2"))


def _base64(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()
