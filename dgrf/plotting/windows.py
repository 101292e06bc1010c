"""The part of a large array that can be read at a bounded cost."""

import math

import numpy as np
import xarray as xr


def affordable(array: xr.DataArray, budget: float) -> dict[str, slice]:
    """A box of whole chunks around the middle, of at most `budget` values."""
    edges = {
        str(dim): np.cumsum([0, *array.variable.chunksizes.get(dim, (size,))])
        for dim, size in array.sizes.items()
    }
    counts = {dim: len(cuts) - 1 for dim, cuts in edges.items()}
    sides = {dim: int(np.diff(cuts).max()) for dim, cuts in edges.items()}

    def extent(dim: str) -> int:
        return min(counts[dim] * sides[dim], int(edges[dim][-1]))

    while math.prod(map(extent, counts)) > budget and max(counts.values(), default=1) > 1:
        longest = max((dim for dim in counts if counts[dim] > 1), key=extent)
        counts[longest] = counts[longest] * 7 // 8
    box = {}
    for dim, cuts in edges.items():
        middle = np.searchsorted(cuts, cuts[-1] // 2, side="right") - 1
        first = int(np.clip(middle - counts[dim] // 2, 0, len(cuts) - 1 - counts[dim]))
        box[dim] = slice(int(cuts[first]), int(cuts[first + counts[dim]]))
    return box


def thickness(array: xr.DataArray, dims: list[str]) -> int:
    """How many values must be read to get one, when single nodes are taken along `dims`."""
    return math.prod(max(array.variable.chunksizes.get(dim, (1,))) for dim in dims)


def nearest_nodes(axis: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """The node nearest to each coordinate, or -1 if that is over half a step beyond the ends."""
    order = np.argsort(axis)
    rising = axis[order]
    steps = np.diff(rising) if len(axis) > 1 else np.array([2e-9 * (abs(float(axis[0])) + 1e-9)])
    nodes = order[np.searchsorted(rising[:-1] + steps[: len(axis) - 1] / 2, coordinates)]
    inside = (coordinates >= rising[0] - steps[0] / 2) & (coordinates <= rising[-1] + steps[-1] / 2)
    return np.where(inside, nodes, -1)
