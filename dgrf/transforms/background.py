"""A user's array on the field's own nodes, such as a mean or a background model."""

import itertools
from typing import Any

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.random import point_codes
from dgrf.core.values import Value, is_lazy, unlabelled
from dgrf.domains import AXIS_NAMES, Domain, Grid, Points


class Background(Value, kind="background"):
    """A NumPy or Dask array that broadcasts to the field, or a DataArray on its dimensions."""

    values: Any
    coords: dict[str, np.ndarray] | None

    def __init__(self, values: Any, coords: dict[str, np.ndarray] | None = None) -> None:
        if hasattr(values, "dims"):
            order = ("point",) if "point" in values.dims else ("z", "y", "x")
            for dim in values.dims:
                checks.choice("dimension", dim, order)
            coords = {dim: values[dim].values for dim in values.dims if dim in values.coords}
            coords |= _places(values) if "point" in values.dims else {}
            absent = [dim for dim in order if dim not in values.dims]
            values = values.expand_dims(absent).transpose(*order)
        values = unlabelled(values)
        self.define(
            values=values if is_lazy(values) else checks.floats("The array", values),
            coords={dim: checks.floats(dim, c) for dim, c in (coords or {}).items()} or None,
        )

    @classmethod
    def of(cls, values: Any) -> "Background":
        return values if isinstance(values, cls) else cls(values)

    def on(self, domain: Domain) -> Any:
        """The array with one axis for each of the domain's, of its length or of length 1."""
        shape, ndim = self.values.shape, len(domain.shape)
        extra, fitted = shape[:-ndim], (1,) * (ndim - len(shape)) + shape[-ndim:]
        if any(n != 1 for n in extra) or any(
            n not in (1, size) for n, size in zip(fitted, domain.shape, strict=True)
        ):
            raise DgrfError(
                f"An array of shape {shape} does not fit a field of shape {domain.shape}, whose "
                f"dimensions are {domain.dims}."
            )
        if isinstance(domain, Grid):
            _check_nodes(self.coords or {}, domain)
        else:
            _check_places(self.coords or {}, domain)
        return self.values.reshape(fitted)

    def at(self, domain: Domain, points: np.ndarray) -> np.ndarray:
        """Its values at data: interpolated linearly on a grid, or those of the same points."""
        array = self.on(domain)
        if array.size == 1:
            return np.full(len(points), float(array.sum()))
        if not isinstance(domain, Grid):
            return _pick(array, (_rows_of(np.asarray(domain.coords), points),))
        varying = np.array(array.shape[::-1]) > 1
        low, high = domain.bounds
        margin = np.array([axis.step for axis in domain.axes]) / 2
        beyond = (points < low - margin) | (points > high + margin)
        if outside := beyond[:, varying].any(axis=1).sum():
            warn(
                f"{outside} data lie outside the grid, so the array's edge value is used for them."
            )
        each = zip(domain.axes[::-1], points.T[::-1], array.shape, strict=True)
        places = [np.clip(axis.locate(given), 0, size - 1) for axis, given, size in each]
        total = np.zeros(len(points))
        for corner in itertools.product((np.floor, np.ceil), repeat=domain.ndim):
            nodes = tuple(
                side(place).astype(int) for side, place in zip(corner, places, strict=True)
            )
            shares = [
                p % 1 if s is np.ceil else 1 - p % 1 for s, p in zip(corner, places, strict=True)
            ]
            total += np.prod(shares, axis=0) * _pick(array, nodes)
        return total


def _places(array: Any) -> dict[str, np.ndarray]:
    """The x, y and z of a DataArray's points, as far as it has them in memory."""
    held = (n for n, c in array.coords.items() if c.dims == ("point",) and not is_lazy(c.data))
    names = itertools.takewhile(set(held).__contains__, AXIS_NAMES)
    return {name: array[name].values for name in names}


def _check_nodes(coords: dict[str, np.ndarray], grid: Grid) -> None:
    for dim, axis in zip(AXIS_NAMES, grid.axes, strict=False):
        given = coords.get(dim)
        if given is not None and (
            len(given) != len(axis) or np.abs(given - axis.coordinates).max() > 1e-2 * axis.step
        ):
            raise DgrfError(
                f"The array's {dim} runs from {given[0]:g} to {given[-1]:g}, on other nodes "
                "than the grid's. Interpolate it onto the grid first."
            )


def _check_places(coords: dict[str, np.ndarray], points: Points) -> None:
    # With another number of axes, as of a section through a mesh, the names need not agree.
    names = [name for name in AXIS_NAMES if name in coords]
    if names != list(AXIS_NAMES[: points.ndim]) or is_lazy(points.coords):
        return
    slack = 1e-6 * np.ptp(points.bounds, axis=0).max()
    for name, column in zip(names, points.coords.T, strict=True):
        # Coordinates may have been through float32.
        if not (same := np.isclose(coords[name], column, rtol=2e-7, atol=slack)).all():
            raise DgrfError(
                f"The array's {name} differs from the domain's at point {same.argmin()}. "
                "Give it on the same points, in the same order."
            )


def _pick(array: Any, nodes: tuple[np.ndarray, ...]) -> np.ndarray:
    return checks.floats("The array", (array.vindex if is_lazy(array) else array)[nodes])


def _rows_of(table: np.ndarray, points: np.ndarray) -> np.ndarray:
    codes, wanted = point_codes(table), point_codes(points)
    order = np.argsort(codes)
    rows = order[np.minimum(np.searchsorted(codes, wanted, sorter=order), len(codes) - 1)]
    if (absent := points[codes[rows] != wanted]).size:
        raise DgrfError(
            f"An array on Points has no value at the datum {absent[0].tolist()}; "
            "add the data's places to the points."
        )
    return rows
