"""What a run prints. All of it is plain text to rich, whatever a file or a cell is called."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console
from rich.table import Table as Grid

from retinazoo.results import Metric, Results, Table

_MOST_ROWS = 20


def _with_margin(metric: Metric) -> str:
    """The margin is the longer side of the interval."""
    if not metric.interval:
        return f"{metric.value:.4g}"
    return f"{metric.value:.4g} ± {max(abs(end - metric.value) for end in metric.interval):.2g}"


class Display:
    def __init__(self, show: bool) -> None:
        self._console = Console(quiet=not show, markup=False, highlight=False, emoji=False)
        self.shown = show
        self._warned: set[str] = set()

    def say(self, text: str, style: str = "") -> None:
        self._console.print(text, style=style, soft_wrap=True)

    def warn(self, warnings: list[str]) -> None:
        """Print the warnings that have not been printed yet."""
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self.say(f"Warning: {warning}", "yellow")

    @contextmanager
    def bar(self, label: str, total: int, done: int = 0) -> Iterator[Callable[[int, str], None]]:
        """Yield `update(done, note)`. Work that ends early ends with a full bar."""
        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(20),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[note]}", markup=False),
            console=self._console,
            disable=self._console.quiet or not total,
        ) as bars:
            task = bars.add_task(label, total=total, completed=done, note="")
            yield lambda done, note: bars.update(task, completed=done, note=note)
            bars.update(task, total=bars.tasks[0].completed)

    def table(self, table: Table) -> None:
        rows = list(zip(*table.columns.values(), strict=True))
        grid = Grid(*table.columns)
        for column in grid.columns:
            column.overflow = "fold"
        for row in rows[:_MOST_ROWS]:
            grid.add_row(
                *(f"{x:.4g}" if isinstance(x, float) else "" if x is None else str(x) for x in row)
            )
        self._console.print(grid)
        more = f" The report has all {len(rows)}." if len(rows) > _MOST_ROWS else ""
        self.say(table.caption + more)

    def results(self, results: Results) -> None:
        table = Grid("Metric", "Value")
        table.columns[0].overflow, table.columns[0].no_wrap = "fold", True
        table.columns[1].justify, table.columns[1].no_wrap = "right", True
        explained = {name: one for name, one in results.metrics.items() if one.meaning}
        with_baselines = any(metric.baseline for metric in results.metrics.values())
        if any(metric.interval for metric in results.metrics.values()):
            table.columns[1].header = "Value ± 95%"
        if with_baselines:
            table.add_column("Baseline")
        for name, metric in (explained or results.metrics).items():
            baseline = [metric.baseline] if with_baselines else []
            table.add_row(name, _with_margin(metric), *baseline)
        self._console.print(table)
        for name, reason in results.omitted.items():
            self.say(f"{name} is left out: {reason}.")
        self.warn(results.warnings)

    def verdict(self, lines: list[str]) -> None:
        if lines:
            self.say("\n".join(["", *lines, ""]))
