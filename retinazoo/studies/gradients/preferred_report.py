"""The metrics, tables and figures of each cell's preferred stimuli."""

from functools import partial
from typing import Any

import numpy as np
from torch import Tensor
from torch.nn.functional import cosine_similarity

from retinazoo.models.base import to_numpy
from retinazoo.plotting import spread
from retinazoo.results import Page, PagedTable, Plot, Results
from retinazoo.studies.gradients import figures
from retinazoo.studies.gradients.canvas import Canvas, Movies
from retinazoo.studies.gradients.figures import Shown
from retinazoo.studies.gradients.search import Limits

_HARDER = 1.01


def _cosines(first: Tensor, second: Tensor) -> np.ndarray:
    return to_numpy(cosine_similarity(first.flatten(-3), second.flatten(-3), dim=-1, eps=1e-20))


class CellReport:
    """Turns each cell's movies into metrics, tables and figures."""

    def __init__(
        self,
        canvas: Canvas,
        cells: np.ndarray,
        movies: dict[str, Movies],
        shown: int,
        results: Results,
    ) -> None:
        self._canvas, self._cells, self._movies, self._results = canvas, cells, movies, results
        model = canvas.model
        self._ids = [model.cell_ids[cell] for cell in cells]
        self._corners = canvas.origin + canvas.corners[cells] * canvas.square
        self._times = model.frame_duration * np.arange(1 - canvas.frames, 1)
        self._rates = {
            kind: np.array(
                [
                    canvas.rates(x, canvas.corners[n])[n]
                    for x, n in zip(movies[kind], cells, strict=True)
                ]
            )
            for kind in ("most", "most_by_field", "least", "least_by_field")
        }
        self._rates["blank"] = canvas.rates(0 * movies["most"][0], canvas.corners[0])[cells]
        self._gains = self._rates["most"] / self._rates["most_by_field"].clip(1e-9)
        self._shown = spread(self._gains, shown)

    def _group(self, row: int, named: bool = True) -> list[Shown]:
        labels = {"most": "most", "least": "least", "most_by_field": "linear field"}
        cell = f"Cell {self._ids[row]}\n" * named
        return [
            Shown(
                f"{cell}{label}, {self._rates[kind][row]:.3g} Hz",
                self._canvas.in_pixels(self._movies[kind][row]),
                tuple(self._corners[row]),
            )
            for kind, label in labels.items()
        ]

    def _page(self, row: int) -> Page:
        text = f"At a blank screen, it fires at {self._rates['blank'][row]:.3g} Hz."
        shown = figures.page_panels(self._group(row, named=False), self._times, figures.UNIT)
        return Page(f"Cell {self._ids[row]}", text, shown)

    def extremes(self, limits: Limits) -> None:
        results, rates, movies = self._results, self._rates, self._movies
        medians = {kind: float(np.median(x)) for kind, x in rates.items()}
        for kind in "most", "least":
            results.add(
                f"preferred/{kind}_rate",
                medians[kind],
                f"The median rate at the end of the {kind} exciting movie, in Hz",
                baseline=(
                    f"{medians[f'{kind}_by_field']:.3g} from the linear field; "
                    f"{medians['blank']:.3g} at a blank screen"
                ),
            )
        over = "over the best that the linear field gives within the same limits"
        results.add(
            "preferred/gain", np.median(self._gains), f"The median rate {over}", baseline="1"
        )
        results.add(
            "preferred/harder_fraction",
            np.mean(self._gains > _HARDER),
            "The share of cells for which that gain exceeds 1%",
            baseline="0 for a linear encoder",
        )
        cosines = _cosines(movies["most"], movies["field"])
        results.add(
            "preferred/field_cosine",
            np.median(cosines),
            "The median cosine between the most exciting movie and the linear field",
            baseline="1 for a linear encoder, unless the range clips the movie",
        )
        clipped = ((movies["most"] <= limits.low) | (movies["most"] >= limits.high)).flatten(1)
        model = self._canvas.model
        if capped := np.sum(rates["most"] > 0.99 * model.settings.max_rate):
            results.warnings.append(
                f"{capped} cells reach model.max_rate, which hides any gain. Lower analysis.budget."
            )
        if not model.encodes_rates:
            results.warnings.append(
                "The search maximises the stimulus's direct drive. The rates are simulated, and so "
                "include what earlier spikes add."
            )
        columns: dict[str, Any] = {"cell": self._ids}
        columns |= {f"{kind}_hz": values for kind, values in rates.items()}
        columns |= {"gain": self._gains, "field_cosine": cosines}
        columns["values_clipped"] = clipped.sum(dim=1).numpy() * self._canvas.square.prod()
        caption = (
            "Rates in each movie's last frame. `by_field` is the linear field, or its opposite."
        )
        results.tables["cells"] = PagedTable("Cells", caption, columns, self._page)
        groups = [self._group(row) for row in self._shown]
        results.plots["rates_reached"] = Plot(
            "Rates reached",
            "A point for each cell. On the grey line, the linear field does as well.",
            partial(figures.rates_reached, rates),
        )
        results.plots["preferred_frames"] = Plot(
            "Most and least exciting movies",
            "For cells from the largest gain to the smallest. Time runs to the frame whose rate is "
            "given. The linear field is scaled to the same contrast.",
            partial(figures.frames, groups, self._times, figures.UNIT),
        )
        results.animations["preferred_movies"] = figures.animation("As movies", groups, self._times)

    def local_fields(self, names: list[str]) -> None:
        local, canvas = self._movies["local"], self._canvas
        self._results.add(
            "local/field_cosine",
            np.median(_cosines(local, self._movies["field"][:, None])),
            "The median cosine between a local receptive field and the linear field",
            baseline="1 for a linear encoder",
        )
        groups = [
            [
                Shown(
                    f"Cell {self._ids[row]}\n{name}",
                    canvas.in_pixels(field) / canvas.square.prod(),
                    tuple(self._corners[row]),
                )
                for name, field in zip(names, local[row], strict=True)
            ]
            for row in self._shown
        ]
        self._results.plots["local_fields"] = Plot(
            "Local receptive fields",
            "How the drive at one moment of the movie would change with each earlier pixel.",
            partial(figures.frames, groups, self._times, "Drive per SD"),
        )

    def arrays(self) -> dict[str, Any]:
        canvas, movies, model = self._canvas, self._movies, self._canvas.model
        per_unit = canvas.square.prod() * float(model.stimulus_scale)
        arrays = {kind: canvas.in_own_units(movies[kind]) for kind in ("most", "least")}
        arrays["linear_fields"] = canvas.in_pixels(movies["field"]) / per_unit
        arrays["local_fields"] = canvas.in_pixels(movies["local"]) / per_unit
        return {name: x.astype(np.float32) for name, x in arrays.items()} | {
            "cell_ids": np.array(self._ids),
            "corners": self._corners,
            "background": float(model.stimulus_mean),
            "frame_duration": model.frame_duration,
        }
