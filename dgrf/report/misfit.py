"""How closely a field honours its data."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import spatial

from dgrf.domains import Axis, Domain
from dgrf.plotting.windows import affordable, nearest_nodes
from dgrf.simulation import Recipe

# Exact data on nodes must be met to this share of their spread.
_TOLERANCE = 0.01
# The data that were looked up, the field there, and whether each is on its node.
Found = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Misfit:
    """One variable against those of its data that lie in the part of the field that was read."""

    name: str
    total: int
    data: np.ndarray
    field: np.ndarray  # at the nearest node
    exact: np.ndarray  # whether a datum is on its node, has no error, and is alone there
    allowed: float

    @property
    def fault(self) -> str | None:
        worst = np.abs(self.field - self.data)[self.exact].max(initial=0)
        return f"A datum on a node is missed by {worst:.3g}." if not worst <= self.allowed else None


def misfit_at_data(dataset: xr.Dataset, recipe: Recipe | None, budget: float) -> list[Misfit]:
    if recipe is None or (data := recipe.data) is None:
        return []
    misfits = []
    model = recipe.expand()
    for variable in data.names or ("values",):
        number = model.names.index(variable) if model.names and variable in model.names else 0
        stem = model.names[number] if model.names else None
        choices = (stem, f"{stem}_estimate") if stem else ("field", "estimate", *dataset)
        name = next((str(name) for name in choices if name in dataset), None)
        if name is None or not (seen := data.observations(variable)):
            continue
        points, values, errors = seen.points, seen.values, seen.errors
        used, field, on_node = _looked_up(dataset[name], recipe.domain, points, budget)
        # Data at one place were merged, and so cannot each be met.
        scale = np.ptp(points, axis=0) + 1e-300
        alone = spatial.KDTree(points / scale).query(points[used] / scale, 2)[0][:, 1] > 1e-7
        transformed = recipe.each(recipe.transform)[number]
        spread = np.std(values) if transformed else max(np.std(values), model.sigmas[number])
        allowed = _TOLERANCE * spread + 1e-4 * bool(transformed) * np.abs(values).max()
        allowed += 4 * np.spacing(np.abs(values).max().astype(recipe.dtype))
        exact = on_node & alone & (errors[used] == 0)
        # An interval is missed only by how far the field lies outside it.
        nearest = np.where(seen.bounded[used], field.clip(*seen.bounds[used].T), values[used])
        misfits.append(Misfit(name, len(values), nearest, field, exact, float(allowed)))
    return misfits


def _looked_up(array: xr.DataArray, domain: Domain, points: np.ndarray, budget: float) -> Found:
    if space := domain.space.axes:
        found = _on_grid(array, space, domain.to_space(points), budget)
    elif domain.axes:
        found = _on_grid(array, domain.axes, domain.in_own_range(points), budget)
    else:
        found = _on_points(array, domain, domain.in_own_range(points), budget)
    # Data outside a mask condition the field, but it has no value there.
    kept = ~(np.isnan(found[1]) & domain.is_masked)
    return found[0][kept], found[1][kept], found[2][kept]


def _on_grid(
    array: xr.DataArray, grid: tuple[Axis, ...], points: np.ndarray, budget: float
) -> Found:
    dims, axes = array.dims[::-1], [axis.coordinates for axis in grid]
    nodes = np.array([nearest_nodes(a, c) for a, c in zip(axes, points.T, strict=True)])
    used = np.flatnonzero((nodes >= 0).all(axis=0))
    if not used.size:
        return used, np.empty(0), np.empty(0, bool)
    sizes = [array.variable.chunksizes.get(dim, (array.sizes[dim],)) for dim in dims]
    blocks = [
        np.searchsorted(np.cumsum(s), n[used], "right") for s, n in zip(sizes, nodes, strict=True)
    ]
    _, block, counts = np.unique(blocks, axis=1, return_inverse=True, return_counts=True)
    most = max(1, int(budget / np.prod([max(s) for s in sizes], dtype=float)))
    used = used[np.isin(block.ravel(), np.argsort(-counts, kind="stable")[:most])]
    on_node = np.ones(len(used), bool)
    for axis, node, given in zip(axes, nodes[:, used], points[used].T, strict=True):
        on_node &= np.abs(axis[node] - given) <= 8 * np.spacing(np.abs(axis).max())
    index = {
        dim: xr.Variable("datum", node) for dim, node in zip(dims, nodes[:, used], strict=True)
    }
    return used, array.variable.isel(index).values.astype(float), on_node


def _on_points(array: xr.DataArray, domain: Domain, points: np.ndarray, budget: float) -> Found:
    window = list(affordable(array, budget / 64).values())
    part, places = array.variable[*window], domain.block(window).points
    distances, rows = spatial.KDTree(places).query(points)
    inside = ((points >= places.min(axis=0)) & (points <= places.max(axis=0))).all(axis=1)
    # With only some points in hand, the nearest of them need not be near at all.
    used = np.flatnonzero(inside if part.size == array.size else distances == 0)
    return used, part.values.ravel()[rows[used]].astype(float), distances[used] == 0
