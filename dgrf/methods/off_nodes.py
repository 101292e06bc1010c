"""The values, at data between the nodes, of a field that exists only on the nodes.

Kriging the residuals needs the unconditional field at each datum. Moving data to the nearest node
would bias the result, so the field is simulated there, given the nodes around it:

    S(x) = Σ λ·S(node) + [T(x) - Σ λ·T(node)]

The λ are kriging weights, and T is an independent SRM field that supplies the kriging error, with
the right correlation among data that share a cell.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgrf.domain import Grid
from dgrf.lazy import Batches, gather, per_batch, resources
from dgrf.methods.base import Request
from dgrf.methods.pointwise import Ensemble
from dgrf.methods.srm import SRM, WaveSampler
from dgrf.methods.torus import Torus
from dgrf.models import Expansion
from dgrf.parallel import spans

_SIDE = 4  # nodes along each axis, which all but screen the rest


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


def values_at_data(request: Request, torus: Torus, fields: Any, nodes: np.ndarray) -> Batches:
    """`fields` is (variable, realisation, A, B, C); `nodes` are the data's fractional indices."""
    grid, observed, model = request.domain, request.observed, request.model
    assert isinstance(grid, Grid)
    assert observed is not None
    start, count = np.array(torus.start), np.array(torus.count)

    def place(indices: np.ndarray) -> np.ndarray:
        points = grid.origin + indices * torus.steps
        for column, index, axis in zip(points.T, indices.T, grid.axes, strict=True):
            inside = (index >= 0) & (index < len(axis))
            column[inside] = axis.at(index[inside])
        return points

    nearest = np.clip(np.rint(nodes), start, start + count - 1).astype(int)
    on_node = (place(nearest) == observed.points).all(axis=1)
    off = observed[~on_node]
    sides = np.minimum(_SIDE, count)
    offsets = np.array(list(itertools.product(*map(range, sides))))
    corners = np.clip(np.floor(nodes[~on_node]) - 1, start, start + count - sides).astype(int)
    weights = _weights(model, offsets * torus.steps, off.points - place(corners), off.variable)

    shape = (model.variables, *count)
    own = np.ravel_multi_index((observed.variable[on_node], *(nearest[on_node] - start).T), shape)
    stencil = [(v, *offset) for v in range(model.variables) for offset in offsets]
    around = np.ravel_multi_index((0, *(corners - start).T), shape)[:, None]
    around = around + np.ravel_multi_index(tuple(np.transpose(stencil)), shape)
    sites = np.union1d(own, around)
    variables, *indices = np.unravel_index(sites, shape)

    picks = np.zeros((len(sites), 4), int)
    picks[:, 0], picks[:, 1:][:, torus.slots] = variables, np.transpose(indices)
    gathered = gather(f"nodes-{request.name}", fields.swapaxes(0, 1), picks)
    shared = _Interpolation(
        on_node,
        np.searchsorted(sites, own),
        np.searchsorted(sites, around),
        weights,
        np.vstack([place(np.transpose(indices) + start), off.points]),
        np.r_[variables, off.variable],
        Ensemble(WaveSampler(SRM(4096), model), model, request.stream.child("off the nodes")),
        request.device,
        resources().threads,
    )
    return per_batch(f"prior-{request.name}", _interpolate, shared, fields.chunks[1], gathered)


def _weights(
    model: Expansion, stencil: np.ndarray, targets: np.ndarray, variables: np.ndarray
) -> np.ndarray:
    """Simple kriging weights (target, variable × node), from the one matrix that all share."""
    m, size = model.variables, len(stencil)
    weights = np.empty((len(targets), m * size))
    if not len(targets):
        return weights
    model = model.unlimited()
    scale = np.repeat(model.sigmas, size)
    among = model.covariance((stencil[:, None] - stencil).reshape(size * size, -1))
    among = among.reshape(size, size, m, m).transpose(2, 0, 3, 1).reshape(m * size, -1)
    inverse = np.linalg.pinv(among / np.outer(scale, scale), rtol=1e-9, hermitian=True)
    for part in spans(len(targets), 2**18 // size):
        lags = targets[part, None] - stencil
        to_all = model.covariance(lags.reshape(-1, model.ndim)).reshape(-1, size, m, m)
        to_own = to_all[np.arange(len(lags)), :, :, variables[part]].transpose(0, 2, 1)
        weights[part] = (to_own.reshape(len(lags), -1) / scale) @ inverse / scale
    return weights


def _interpolate(plan: _Interpolation, numbers: range, gathered: np.ndarray) -> np.ndarray:
    values = np.empty((len(numbers), len(plan.on_node)))
    values[:, plan.on_node] = gathered[:, plan.own_site]
    if not plan.on_node.all():
        other = plan.residual.at(numbers, plan.points, plan.variables, plan.device, plan.threads)
        at_nodes, at_data = np.split(other, [gathered.shape[1]], axis=1)
        for row, difference, own in zip(values, gathered - at_nodes, at_data, strict=True):
            row[~plan.on_node] = own + (plan.weights * difference[plan.stencils]).sum(axis=1)
    return values
