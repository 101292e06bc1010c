"""Nodes anywhere: stations, wells or a mesh."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import is_lazy, unlabelled
from dgrf.domains.axis import AXIS_NAMES
from dgrf.domains.base import Domain, Labels
from dgrf.domains.blocks import Coordinates, PointBlock, Window


class Points(Domain, kind="points"):
    """Scattered points, or the nodes of a mesh. A field on them has the dimension ``point``.

    Parameters
    ----------
    coords : array of shape (n, d)
        Columns x, y and z for d of 1 to 3, in the unit of the model's lengths. Dates count in days
        since 1970. A Dask array is read block by block.

    Examples
    --------
    >>> import dgrf
    >>> wells = dgrf.Points([[0, 0], [120, 35], [60, 80]])
    >>> dgrf.simulate(dgrf.Spherical(100), wells, seed=1).x.values.tolist()
    [0.0, 120.0, 60.0]
    """

    coords: Array

    def __init__(self, coords: ArrayLike) -> None:
        array = unlabelled(coords)
        if not is_lazy(array):
            self.define(coords=checks.places("coords", array))
        elif np.isnan(array.shape).any():
            raise DgrfError("coords has an unknown length; call its compute_chunk_sizes() first.")
        else:
            array = array[:, None] if array.ndim == 1 else array
            checks.check_places_shape("coords", array.shape)
            if array.dtype.kind in "mMO":
                array = array.map_blocks(_in_days, meta=np.empty((0, 0)))
            self.define(coords=array.astype(np.float64))
        vars(self)["calendar"] = None if is_lazy(array) else checks.calendar(array)

    @property
    def dims(self) -> tuple[str, ...]:
        return ("point",)

    @property
    def ndim(self) -> int:
        return self.coords.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.coords.shape[0],)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner, of shape (2, d). Reads Dask coordinates once."""
        return checks.floats("coords", np.stack([self.coords.min(axis=0), self.coords.max(axis=0)]))

    @property
    def lazy_points(self) -> Array | None:
        return self.coords if is_lazy(self.coords) else None

    def block(self, window: Window) -> PointBlock:
        return PointBlock(np.asarray(self.coords[window[0]]))

    def places(self, window: Window) -> Coordinates:
        return self.block(window).coordinates

    @property
    def space(self) -> "Points":
        return self

    def labels(self) -> Labels:
        return {AXIS_NAMES[i]: (self.dims, self.coords[:, i]) for i in range(self.ndim)}

    def check_labels(self, coords: Mapping[str, np.ndarray]) -> None:
        # With another number of axes, as of a section through a mesh, the names need not agree.
        names = [name for name in AXIS_NAMES if name in coords]
        if names != list(AXIS_NAMES[: self.ndim]) or is_lazy(self.coords):
            return
        slack = 1e-6 * np.ptp(self.bounds, axis=0).max()
        for name, column in zip(names, self.coords.T, strict=True):
            # Coordinates may have been through float32.
            if not (same := np.isclose(coords[name], column, rtol=2e-7, atol=slack)).all():
                raise DgrfError(
                    f"The array's {name} differs from the domain's at point {same.argmin()}. "
                    "Give it on the same points, in the same order."
                )


def _in_days(block: np.ndarray) -> np.ndarray:
    return checks.floats("coords", block)
