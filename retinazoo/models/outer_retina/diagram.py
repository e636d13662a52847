"""The circuit, drawn with its weights."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from retinazoo.models.outer_retina.figures import cone_colours
from retinazoo.models.outer_retina.model import OuterRetinaModel
from retinazoo.plotting import DATA, GUIDE, SERIES, panels

_EXCITES, _INHIBITS = DATA, SERIES[1]
_WEAKEST = 1e-3  # a weaker weight is not drawn


def circuit(model: OuterRetinaModel) -> Figure:
    wiring = model.wiring
    weights = model.unpacked()
    count = len(model.cones)
    second = wiring.pairs["second"]
    figure, (axes,) = panels(1, 1 + bool(second), (1.2 + 1.4 * count, 4.0))
    cones = [np.array([x, 0]) for x in np.linspace(-1, 1, count) * (count - 1) * 0.75]
    cells = [np.array([x, -1.8]) for x in ([0] if len(wiring.horizontal) == 1 else [-0.9, 0.9])]
    for panel, title in zip(axes, ("First layer", "Second layer"), strict=False):
        for place, name, colour in zip(cones, model.cones, cone_colours(model.cones), strict=True):
            _node(panel, place, name, colour)
        panel.set(title=title, xlim=(cones[0][0] - 0.7, cones[-1][0] + 0.7), aspect="equal")
        panel.set_ylim(-2.2, 0.2 + 0.35 * count if wiring.pairs["coupling"] else 0.4)
        panel.axis("off")
    for k, (cell, name) in enumerate(zip(cells, wiring.horizontal, strict=True)):
        _node(axes[0], cell, name, GUIDE)
        for i, cone in enumerate(cones):
            _arrow(axes[0], cone, cell, weights.circuit.excitation[k, i].item(), 0.13)
            _arrow(axes[0], cell, cone, weights.circuit.inhibition[i, k].item(), 0.13)
    for i, j in wiring.pairs["coupling"]:
        assert weights.circuit.coupling is not None
        _arrow(
            axes[0],
            cones[j],
            cones[i],
            weights.circuit.coupling[i, j].item(),
            -0.6 if i > j else 0.2,
        )
    for i, j in second:
        _arrow(axes[1], cones[j], cones[i] - [0, 1.8], weights.second_layer[i, j].item(), 0)
    for i in {i for i, _ in second}:
        _node(axes[1], cones[i] - [0, 1.8], f"{model.cones[i]}*", cone_colours(model.cones)[i])
        _arrow(axes[1], cones[i], cones[i] - [0, 1.8], 1, 0)
    keys = [Line2D([], [], color=colour) for colour in (_EXCITES, _INHIBITS)]
    figure.legend(keys, ["Excitatory", "Inhibitory"], loc="outside lower center", ncols=2)
    return figure


def _node(panel: Axes, place: np.ndarray, name: str, colour: str) -> None:
    box = {
        "boxstyle": "circle,pad=0.5",
        "facecolor": "white",
        "edgecolor": colour,
        "linewidth": 2.5,
    }
    panel.text(place[0], place[1], name, ha="center", va="center", bbox=box, zorder=4)


def _arrow(panel: Axes, start: np.ndarray, end: np.ndarray, weight: float, bend: float) -> None:
    if abs(weight) < _WEAKEST:
        return
    colour = _EXCITES if weight > 0 else _INHIBITS
    arrow = FancyArrowPatch(
        tuple(start),
        tuple(end),
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={bend}",
        color=colour,
        linewidth=0.6 + abs(weight) ** 0.5,
        mutation_scale=13,
        shrinkA=15,
        shrinkB=15,
    )
    panel.add_patch(arrow)
    # On the arc, which is a quadratic Bézier curve.
    control = (start + end) / 2 + bend * (end - start)[::-1] * [1, -1]
    t = 0.5 if start[1] == end[1] else 0.3 if start[1] > end[1] else 0.52
    x, y = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
    box = {
        "boxstyle": "round,pad=0.15",
        "facecolor": "white",
        "edgecolor": colour,
        "linewidth": 0.6,
    }
    panel.text(x, y, f"{weight:.3g}", ha="center", va="center", fontsize=7.5, bbox=box, zorder=5)
