"""A model's correlations among observations: as matrices, or as fast sums that never form one."""

from dataclasses import dataclass

import numpy as np

from dgrf.core.random import point_codes, rounded
from dgrf.core.types import Array
from dgrf.domains import Block, GridBlock
from dgrf.kernels import Backend, RadialTable, correlation_table, padded, padded_metric
from dgrf.kernels.plain.radial import add_matrices
from dgrf.models import ExpandedModel


@dataclass(frozen=True, eq=False)
class Sites:
    """Places (..., d), each with the number of a variable."""

    points: np.ndarray
    variable: np.ndarray

    def __len__(self) -> int:
        return len(self.variable)

    def __getitem__(self, which: np.ndarray | slice | tuple[slice, None] | None) -> "Sites":
        if isinstance(which, np.ndarray) and which.dtype != bool:  # `take` is far quicker on rows
            return Sites(self.points.take(which, axis=0), self.variable[which])
        return Sites(self.points[which], self.variable[which])


@dataclass(frozen=True, eq=False)
class Correlations:
    """A model scaled to unit variances, with each term's correlation tabulated."""

    terms: tuple[tuple[RadialTable, np.ndarray, np.ndarray], ...]  # table, metric, sill
    nugget: np.ndarray
    metric: np.ndarray  # of the main term, in which to look for neighbours
    smooth: bool  # whether its matrices are close to singular for near data

    @classmethod
    def of(cls, model: ExpandedModel) -> "Correlations":
        model = model.unlimited().scaled(1 / np.outer(model.sigmas, model.sigmas))
        terms = [(correlation_table(t.unit), padded_metric(t.metric), t.sill) for t in model.terms]
        main = max(model.terms, key=lambda term: term.sill.trace(), default=None)
        return cls(
            tuple(terms),
            model.nugget,
            np.eye(model.ndim) if main is None else main.metric,
            any(term.unit.smooth for term in model.direct_terms()),
        )

    def matrix(self, left: Sites, right: Sites, with_nugget: int | None = None) -> np.ndarray:
        """Correlations (..., i, j) between sites (..., i) and (..., j).

        The nugget joins sites at one place; if `with_nugget` is given, only that many of `right`.
        """
        if left.variable.ndim == 1:
            return self.matrix(left[None], right[None], with_nugget)[0]
        rows, columns = (np.array(s.variable, np.intp, order="C") for s in (left, right))
        out = np.zeros((*rows.shape, columns.shape[1]))
        here, there = padded(left.points), padded(right.points)
        for table, metric, sill in self.terms:
            add_matrices(out, table.pieces, table.first, metric, sill, here, rows, there, columns)
        if self.nugget.any() and with_nugget != 0:
            codes = [point_codes(s.points.reshape(-1, len(self.metric))) for s in (left, right)]
            n, i, j = np.nonzero(
                codes[0].reshape(*rows.shape, 1)
                == codes[1].reshape(len(out), 1, -1)[..., :with_nugget]
            )
            out[n, i, j] += self.nugget[rows[n, i], columns[n, j]]
        return out

    def add_sum(
        self,
        out: Array,
        block: Block,
        variable: int,
        sources: Sites,
        weights: np.ndarray,
        tolerance: float,
        backend: Backend,
    ) -> None:
        """out[r] += Σ_s weights[s, r] · correlation(the block's places, source s)."""
        places = padded(sources.points)
        for table, metric, sill in self.terms:
            sills = sill[variable, sources.variable]
            used = np.flatnonzero(sills)
            if not used.size:
                continue
            rest = places[used], weights[used] * sills[used, None], tolerance / len(self.terms)
            if isinstance(block, GridBlock):
                axes = [np.zeros(1)] * (3 - len(block.axes)) + [
                    a.coordinates for a in block.axes[::-1]
                ]
                box = out.reshape(len(out), *map(len, axes))
                backend.radial_sum_box(box, table, metric, (axes[0], axes[1], axes[2]), *rest)
            else:
                backend.radial_sum_points(out, table, metric, padded(block.points), *rest)
        if self.nugget[variable].any():
            targets, hits = coinciding(block, sources.points)
            targets, group = np.unique(targets, return_inverse=True)
            values = np.zeros((len(targets), len(out)))
            np.add.at(
                values, group, weights[hits] * self.nugget[variable, sources.variable[hits], None]
            )
            out.reshape(len(out), -1)[:, backend.put(targets)] += backend.put(
                values.T.astype(out.dtype)
            )


def coinciding(block: Block, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a flat index into the block and a row of `points` that are the same place."""
    if isinstance(block, GridBlock):
        flat, found = np.zeros(len(points), int), np.ones(len(points), bool)
        for axis, given in zip(block.axes[::-1], rounded(points).T[::-1], strict=True):
            nodes = rounded(axis.coordinates)
            order = np.argsort(nodes)
            index = order[np.minimum(np.searchsorted(nodes, given, sorter=order), len(nodes) - 1)]
            flat, found = flat * len(nodes) + index, found & (nodes[index] == given)
        return flat[found], np.flatnonzero(found)
    wanted, codes = point_codes(block.points), point_codes(points)
    order = np.argsort(codes)
    first, stop = (np.searchsorted(codes[order], wanted, side) for side in ("left", "right"))
    targets = np.repeat(np.arange(len(wanted)), stop - first)
    within = np.arange(len(targets)) - np.searchsorted(targets, targets)
    return targets, order[first[targets] + within]
