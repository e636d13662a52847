"""How receptive fields tile the plane. Positions are (cell, 2). Undefined values are NaN."""

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

FEWEST_CELLS = 5
_SHIFTS = 400


def distance_matrix(positions: np.ndarray) -> Float[np.ndarray, "cell cell"]:
    return np.linalg.norm(positions[:, None] - positions, axis=2)


def nearest_neighbour_distances(positions: np.ndarray) -> np.ndarray:
    return KDTree(positions).query(positions, k=2)[0][:, 1]


def regularity_index(positions: np.ndarray) -> float:
    """Mean over SD of the distance to the nearest neighbour: about 1.9 for random points.

    It is capped at 100, where the lattice is exact for any purpose.
    """
    if len(positions) < FEWEST_CELLS:
        return np.nan
    distances = nearest_neighbour_distances(positions)
    return float(distances.mean() / max(distances.std(ddof=1), distances.mean() / 100, 1e-12))


def alignment(first: np.ndarray, second: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean distance from a cell of `first` to the nearest of `second`, and its null values.

    Distances are in units of `second`'s spacing. The null shifts `second` whole, evenly over a disc
    one spacing in radius, which keeps each mosaic's own order. Only cells of `first` that lie
    well inside `second` count, because rows along an edge would line up under any hypothesis.
    """
    undefined = np.nan, np.full(_SHIFTS, np.nan)
    if min(len(first), len(second)) < FEWEST_CELLS:
        return undefined
    spacing = nearest_neighbour_distances(second).mean()
    low = second.min(axis=0) + 0.75 * spacing
    high = second.max(axis=0) - 0.75 * spacing
    inner = first[((first >= low) & (first <= high)).all(axis=1)]
    if len(inner) < FEWEST_CELLS or spacing == 0:
        return undefined
    turn = np.arange(_SHIFTS) + 0.5
    shifts = spacing * np.sqrt(turn / _SHIFTS) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * turn)
    shifted = inner - np.stack([shifts.real, shifts.imag], axis=1)[:, None]
    tree = KDTree(second)
    return tree.query(inner)[0].mean() / spacing, tree.query(shifted)[0].mean(axis=1) / spacing


def alignment_z(first: np.ndarray, second: np.ndarray) -> float:
    """`alignment` in SDs of its null: negative if aligned, positive if anti-aligned."""
    observed, null = alignment(first, second)
    return float((observed - null.mean()) / null.std())


def triangular_lattice(rows: int, columns: int) -> Float[np.ndarray, "cell 2"]:
    """(x, y), row by row, with a spacing of 1 and a mean of 0."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    lattice = np.stack([column + row % 2 / 2, row * np.sqrt(3) / 2], axis=1)
    return lattice - lattice.mean(axis=0)
