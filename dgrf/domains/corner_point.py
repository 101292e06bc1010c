"""A reservoir's corner-point grid: cells with eight corners each, which faults may offset.

The model is stationary on a box of the same cells laid side by side at their mean sizes, and turned
to the grid's mean direction. Cells of one layer are neighbours there, whatever the throw of a fault
between them. A point is in the cell whose trilinear map  p(u) = Σ N_c(u)·corner_c  reaches it from
some u in the unit cube, and u is found by Newton's method.
"""

import itertools
import math
from functools import cached_property

import numpy as np
import scipy

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.parallel import spans
from dgrf.domains.base import Domain, Labels, LazyLabel
from dgrf.domains.blocks import Coordinates, Window
from dgrf.domains.grid import Grid
from dgrf.domains.rotated import about_vertical, turned

# Which end of column, row and layer each corner is at.
_ENDS = np.array(list(itertools.product((0, 1), repeat=3)))[:, ::-1]
# Slices of cells whose mean size is within this factor of the mean of all count as even.
_EVEN_ENOUGH = 2.0
# Cells are nearly parallelepipeds, for which Newton's method needs one step.
_NEWTON_STEPS = 8
_POINTS_AT_ONCE = 2048


class CornerPointGrid(Domain, kind="corner_point"):
    """`corners` is (layer, row, column, 8, xyz), the column's end fastest among the eight."""

    dims = ("layer", "row", "column")
    corners: np.ndarray
    flags: np.ndarray  # of the active cells

    def __init__(self, corners: np.ndarray, flags: np.ndarray) -> None:
        self.define(
            corners=checks.floats("corners", corners), flags=np.array(flags, bool, order="C")
        )
        if not self.flags.any():
            raise DgrfError("The grid has no active cell.")

    def __repr__(self) -> str:
        size = " × ".join(map(str, self.shape[::-1]))
        return f"<corner-point grid of {size} cells, {self.flags.sum():,} active>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.flags.shape

    @cached_property
    def _centres(self) -> np.ndarray:
        return self.corners.mean(axis=3)

    def places(self, window: Window) -> Coordinates:
        return tuple(np.moveaxis(self._centres[*window], -1, 0))

    def active(self, window: Window) -> np.ndarray | None:
        return None if self.flags.all() else self.flags[*window]

    def labels(self) -> Labels:
        return {name: (self.dims, LazyLabel(self, name, self.dims)) for name in "xyz"}

    @property
    def label_attrs(self) -> dict[str, dict[str, str]]:
        # An export must keep the grid's order of layers, even if they count upwards.
        rise = self._centres[-1, ..., 2].mean() < self._centres[0, ..., 2].mean()
        return {"z": {"positive": "down"} | ({"first_layer": "base"} if rise else {})}

    def _edges(self, axis: int) -> np.ndarray:
        """Each cell's mean edge along its columns (0), rows (1) or layers (2)."""
        return np.einsum("...ci,c->...i", self.corners, _ENDS[:, axis] / 2 - 0.25)

    @cached_property
    def rotation(self) -> np.ndarray:
        x, y, _ = self._edges(0)[self.flags].mean(axis=0)
        # Rounded, so that the last bits of a sum cannot change a seed's field.
        return about_vertical(round(math.degrees(math.atan2(y, x)), 6), 3)

    @cached_property
    def space(self) -> Grid:
        middle = turned(self.rotation.T, self._centres[self.flags].mean(axis=0))
        axes = []
        for axis, count in enumerate(self.shape[::-1]):
            edges = self._edges(axis)
            sizes = np.abs(edges[..., 2]) if axis == 2 else np.hypot(edges[..., 0], edges[..., 1])
            if not (mean := sizes[self.flags].mean()) > 0:
                raise DgrfError(f"The grid's cells have no size along its {self.dims[2 - axis]}s.")
            others = tuple(a for a in range(3) if a != 2 - axis)
            totals, counts = (sizes * self.flags).sum(others), self.flags.sum(others)
            widths = np.where(totals > 0, totals / np.maximum(counts, 1), mean)
            if np.abs(np.log(widths / mean)).max() < math.log(_EVEN_ENOUGH):
                widths = np.full(count, mean)
            widths = widths.astype(np.float32).astype(float)  # rounded, as the angle is
            sign = np.copysign(1, edges[self.flags].mean(axis=0) @ self.rotation[:, axis])
            offsets = np.cumsum(widths) - widths / 2 - widths.sum() / 2
            axes.append(float(np.float32(middle[axis])) + sign * offsets)
        return Grid.from_coords(*axes)

    def to_space(self, points: np.ndarray) -> np.ndarray:
        """The node of each point's cell, or outside them, of the cell with the nearest centre."""
        cells = self.cells_of(points)
        if (outside := cells < 0).any():
            cells[outside] = scipy.spatial.KDTree(self._centres.reshape(-1, 3)).query(
                points[outside]
            )[1]
        each = zip(self.space.axes, np.unravel_index(cells, self.shape)[::-1], strict=True)
        return np.column_stack([axis.at(nodes) for axis, nodes in each])

    def cells_of(self, points: np.ndarray) -> np.ndarray:
        layers, stacks = self.shape[0], math.prod(self.shape[1:])
        corners, flags = self.corners.reshape(-1, 8, 3), self.flags.reshape(-1, 1)
        low = np.where(flags, corners.min(axis=1), np.inf).reshape(layers, stacks, 3)
        high = np.where(flags, corners.max(axis=1), -np.inf).reshape(layers, stacks, 3)
        # Search the map for stacks of cells first, then their cells' boxes, and then the cells.
        used = np.flatnonzero(self.flags.any(axis=0))
        box = low[:, used, :2].min(axis=0), high[:, used, :2].max(axis=0)
        tree, reach = scipy.spatial.KDTree((box[0] + box[1]) / 2), (box[1] - box[0]).max() / 2
        found = np.full(len(points), -1)
        for part in spans(len(points), _POINTS_AT_ONCE):
            near = tree.query_ball_point(points[part, :2], reach * (1 + 1e-9), p=np.inf)
            rows = part.start + np.repeat(np.arange(len(near)), list(map(len, near)))
            stack = np.concatenate(near).astype(int)
            on_map = points[rows, :2]
            over = ((on_map >= box[0][stack]) & (on_map <= box[1][stack])).all(axis=1)
            rows, stack = rows[over], used[stack[over]]
            boxed = (points[rows] >= low[:, stack]) & (points[rows] <= high[:, stack])
            layer, pair = np.nonzero(boxed.all(axis=2))
            rows, cells = rows[pair], layer * stacks + stack[pair]
            offsets = _from_centre(corners[cells], points[rows])
            # Where cells touch or overlap, the one that holds the point most deeply gets it.
            order = np.argsort(offsets, kind="stable")[: np.count_nonzero(offsets <= 0.5 + 1e-9)]
            held, first = np.unique(rows[order], return_index=True)
            found[held] = cells[order[first]]
        return found


def _from_centre(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The largest of |u - ½| for each point in its cell: up to ½ inside; inf if there is no u."""
    corners = corners - points[:, None]
    u = np.full((len(points), 3), 0.5)
    for _ in range(_NEWTON_STEPS):
        factors = np.where(_ENDS, u[:, None], 1 - u[:, None])
        misses = np.einsum("nc,nci->ni", factors.prod(axis=2), corners)
        slopes = (2 * _ENDS - 1) * np.roll(factors, 1, axis=2) * np.roll(factors, 2, axis=2)
        jacobians = np.einsum("nca,nci->nia", slopes, corners)
        flat = np.linalg.det(jacobians) == 0  # a cell without thickness holds nothing
        jacobians[flat] = np.eye(3)
        steps = np.linalg.solve(jacobians, misses[..., None])[..., 0]
        u = (u - steps).clip(-1, 2)
    solved = ~flat & (np.abs(steps).max(axis=1) < 1e-6)
    return np.where(solved, np.abs(u - 0.5).max(axis=1), np.inf)
