"""The values, at data between the nodes, of a field that exists only on the nodes.

Kriging the residuals needs the unconditional field at each datum. Moving data to the nearest node
would bias the result, so the field is simulated there, given the nodes around it:

    S(x) = Σ λ·S(node) + [T(x) - Σ λ·T(node)]

The λ are kriging weights, and T is an independent SRM field that supplies the kriging error, with
the right correlation among data that share a cell. Where stencils are dense, T(node) is read from
a grid of T, which costs far less than summing its waves at each node.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dgrf.core.random import Stream
from dgrf.domains import Axis, Domain, GridBlock
from dgrf.lazy import Batches, per_batch
from dgrf.methods.base import Request
from dgrf.methods.fft.stencils import Stencils
from dgrf.methods.fft.torus import Torus
from dgrf.methods.pointwise import Ensemble, Reading, point_readings, threads_per_batch
from dgrf.methods.srm.method import SRM, Waves, WaveSampler

# T gives only the small part of each value that the nodes leave open, so it needs few waves.
_WAVES = 4096
# Summing the waves at one site costs as much as this many nodes of a grid of T, and setting up a
# grid as much as this many sites.
_NODES_PER_SITE, _FEWEST_SITES = 100, 1000
_MOST_NODES = 2**22  # in one grid of T


class _Residual(Ensemble):
    """T. Each realisation is read only once, so none is kept."""

    sampler: WaveSampler
    # One draw is many short NumPy calls, between which threads would wait for Python's lock.
    drawn_together = 8

    def draw(self, streams: list[Stream]) -> list[Waves]:
        return self.sampler.draw_each(streams)


@dataclass(frozen=True, eq=False)
class _Interpolation:
    """Sites are the gathered (variable, node) pairs, followed by the data off the nodes."""

    on_node: np.ndarray  # for each datum
    own_site: np.ndarray  # for each datum on a node
    stencils: np.ndarray  # the sites around each other datum
    weights: np.ndarray
    residual: _Residual
    readings: list[Reading]  # of T at all sites
    device: str
    threads: int


def nearest_nodes(
    grid: Domain, torus: Torus, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points in steps from the torus's start, their nearest nodes, and whether they are on them."""
    places = torus.locate(points) - torus.start
    nearest = np.clip(np.rint(places), 0, np.array(torus.count) - 1).astype(int)
    return places, nearest, (_coordinates(grid, torus, nearest) == points).all(axis=1)


def _coordinates(grid: Domain, torus: Torus, nodes: np.ndarray) -> np.ndarray:
    """Those of nodes that are counted from the torus's start."""
    points = torus.origin + (nodes + torus.start) * torus.steps
    for column, index, axis in zip(points.T, (nodes + torus.start).T, grid.axes, strict=True):
        inside = (index >= 0) & (index < len(axis))
        column[inside] = axis.at(index[inside])
    return points


def values_at_data(
    request: Request,
    stencils: Stencils,
    read: Callable[[np.ndarray, np.ndarray], Batches],
    batches: tuple[int, ...],
) -> Batches:
    """The field's values (realisation, datum), in `batches` of realisations.

    `read(variables, nodes)` gives its values at nodes (n, d), counted from the torus's start.
    """
    grid, observed, model, torus = request.domain, request.observed, request.model, stencils.torus
    assert observed is not None
    places, nearest, on_node = nearest_nodes(grid, torus, observed.points)
    off = observed[~on_node]
    nodes = stencils.nodes(places[~on_node])
    weights = stencils.weights(nodes, places[~on_node], off.variable)

    shape = (model.variables, *torus.count)
    own = np.ravel_multi_index((observed.variable[on_node], *nearest[on_node].T), shape)
    every_variable = np.arange(model.variables)[:, None]
    around = np.ravel_multi_index((every_variable, *np.moveaxis(nodes[:, None], 3, 0)), shape)
    sites = np.union1d(own, around)
    variables, *indices = np.unravel_index(sites, shape)

    site_nodes, threads = np.transpose(indices), threads_per_batch(batches)
    gathered = read(variables, site_nodes)
    points = np.vstack([_coordinates(grid, torus, site_nodes), off.points])
    readings, left = [], np.ones(len(points), bool)
    dtype = np.dtype(np.float64) if request.magnifies_errors else request.dtype
    for variable in range(model.variables) if _may_read_from_grids(request) else ():
        for rows in _dense_groups(site_nodes, np.flatnonzero(variables == variable)):
            block, picks = _box_around(grid, torus, site_nodes[rows])
            readings.append(Reading(rows, variable, block, dtype, picks))
            left[rows] = False
    variables, pieces = np.r_[variables, off.variable], -(-threads // batches[0])
    readings += point_readings(points, variables, np.flatnonzero(left), dtype, pieces)
    stream = request.stream.child("off the nodes")
    shared = _Interpolation(
        on_node,
        np.searchsorted(sites, own),
        np.searchsorted(sites, around),
        weights,
        _Residual(WaveSampler(SRM(_WAVES), model), model, stream),
        readings,
        request.device,
        threads,
    )
    return per_batch(f"prior-{request.name}", _interpolate, shared, batches, gathered)


def _may_read_from_grids(request: Request) -> bool:
    """A grid of T needs exactly even nodes.

    It is good to 1e-8 σ at best, which large weights would take beyond what a float64 seed allows.
    """
    delicate = request.dtype == np.float64 and request.magnifies_errors
    return not delicate and all(axis.even for axis in request.domain.axes)


def _dense_groups(nodes: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """The groups among `rows` that fill enough of their boxes to be read from a grid."""
    if len(rows) < _FEWEST_SITES:
        return []
    sides = np.ptp(nodes[rows], axis=0) + 1
    if math.prod(sides.tolist()) <= min(_MOST_NODES, _NODES_PER_SITE * len(rows)):
        return [rows]
    along = nodes[rows, sides.argmax()]
    low = along < along.min() + sides.max() // 2
    return _dense_groups(nodes, rows[low]) + _dense_groups(nodes, rows[~low])


def _box_around(grid: Domain, torus: Torus, nodes: np.ndarray) -> tuple[GridBlock, np.ndarray]:
    """The smallest box that holds `nodes`, and their flat indices in it."""
    first, sides = nodes.min(axis=0), np.ptp(nodes, axis=0) + 1
    # A nugget's noise is named by coordinates, so the box has the grid's own.
    diagonal = _coordinates(grid, torus, first + np.arange(sides.max())[:, None])
    axes = (
        Axis(float(origin), float(step), range(start, start + side), given[:side])
        for origin, step, start, side, given in zip(
            torus.origin, torus.steps, first + torus.start, sides, diagonal.T, strict=True
        )
    )
    picks = np.ravel_multi_index(tuple((nodes - first).T[::-1]), sides[::-1])
    return GridBlock(tuple(axes)), picks


def _interpolate(plan: _Interpolation, realization_ids: range, gathered: np.ndarray) -> np.ndarray:
    values = np.empty((len(realization_ids), len(plan.on_node)))
    values[:, plan.on_node] = gathered[:, plan.own_site]
    if not plan.on_node.all():
        other = plan.residual.read(realization_ids, plan.readings, plan.device, plan.threads)
        at_nodes, at_data = np.split(other, [gathered.shape[1]], axis=1)
        for row, field, residual, own in zip(values, gathered, at_nodes, at_data, strict=True):
            around = (field - residual).take(plan.stencils)
            row[~plan.on_node] = own + np.einsum("ivn,ivn->i", plan.weights, around)
    return values
