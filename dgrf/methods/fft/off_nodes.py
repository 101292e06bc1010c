"""The values, at data between the nodes, of a field that exists only on the nodes.

Kriging the residuals needs the unconditional field at each datum. Moving data to the nearest node
would bias the result, so the field is simulated there, given the nodes around it:

    S(x) = Σ λ·S(node) + [T(x) - Σ λ·T(node)]

The λ are kriging weights, and T is an independent SRM field that supplies the kriging error, with
the right correlation among data that share a cell.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dgrf.domains import Domain
from dgrf.lazy import Batches, per_batch, resources
from dgrf.methods.base import Request
from dgrf.methods.fft.stencils import Stencils
from dgrf.methods.fft.torus import Torus
from dgrf.methods.pointwise import Ensemble
from dgrf.methods.srm.method import SRM, WaveSampler

# T gives only the small part of each value that the nodes leave open, so it needs few waves.
_WAVES = 4096


@dataclass(frozen=True, eq=False)
class _Interpolation:
    """Sites are the gathered (variable, node) pairs, followed by the data off the nodes."""

    on_node: np.ndarray  # for each datum
    own_site: np.ndarray  # for each datum on a node
    stencils: np.ndarray  # the sites around each other datum
    weights: np.ndarray
    points: np.ndarray  # of all sites
    variables: np.ndarray
    residual: Ensemble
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

    gathered = read(variables, np.transpose(indices))
    shared = _Interpolation(
        on_node,
        np.searchsorted(sites, own),
        np.searchsorted(sites, around),
        weights,
        np.vstack([_coordinates(grid, torus, np.transpose(indices)), off.points]),
        np.r_[variables, off.variable],
        Ensemble(WaveSampler(SRM(_WAVES), model), model, request.stream.child("off the nodes")),
        request.device,
        resources().threads,
    )
    return per_batch(f"prior-{request.name}", _interpolate, shared, batches, gathered)


def _interpolate(plan: _Interpolation, realization_ids: range, gathered: np.ndarray) -> np.ndarray:
    values = np.empty((len(realization_ids), len(plan.on_node)))
    values[:, plan.on_node] = gathered[:, plan.own_site]
    if not plan.on_node.all():
        other = plan.residual.at(
            realization_ids, plan.points, plan.variables, plan.device, plan.threads
        )
        at_nodes, at_data = np.split(other, [gathered.shape[1]], axis=1)
        for row, difference, own in zip(values, gathered - at_nodes, at_data, strict=True):
            row[~plan.on_node] = own + (plan.weights * difference[plan.stencils]).sum(axis=(1, 2))
    return values
