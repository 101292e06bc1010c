"""The few nodes that screen a place from the rest of a grid, and their kriging weights.

Places and nodes are in steps from the torus's start.
"""

import numpy as np

from dgrf.core.errors import warn
from dgrf.core.parallel import spans
from dgrf.methods.fft.torus import Torus
from dgrf.models import ExpandedModel

# The box around a place grows through these sides until it screens the other nodes to this share of
# the variance, or would hold too many values. A nugget or a short structure screens poorly.
_SIDES, _LEAK, _MOST_VALUES = (4, 6, 8, 12, 16, 24, 64, 256), 5e-3, 600
# Where the model runs obliquely through the grid, its nearest nodes lie outside that box. This many
# more are then chosen, from a window of this side.
_MORE, _WINDOW = {2: 48, 3: 128}, {2: 48, 3: 20}


def neighbours(model: ExpandedModel, torus: Torus, places: np.ndarray) -> np.ndarray:
    """Nodes (place, node, d), each of them once."""
    count = np.array(torus.count)

    def box(side: int, where: np.ndarray) -> np.ndarray:
        sides = np.minimum(side, count)
        corners = np.clip(np.floor(where) + 1 - side // 2, 0, count - sides).astype(int)
        return corners[:, None] + _lattice(sides)

    oblique = [term for term in model.direct_terms() if _is_oblique(term.metric * torus.steps)]
    near = box(_side(model, torus, len(places), bool(oblique)), places)
    if not oblique:
        return near
    metric = max(oblique, key=lambda t: t.sill.diagonal() @ model.sigmas**-2).metric * torus.steps
    side = _WINDOW[model.ndim]
    room = int(np.minimum(side, count).prod())
    more = np.empty((len(places), min(_MORE[model.ndim], room - near.shape[1]), model.ndim), int)
    for part in spans(len(places) if more.size else 0, 2**19 // room):
        window = box(side, places[part])
        squares = np.square((window - places[part, None]) @ metric.T).sum(axis=2)
        squares[((window >= near[part, :1]) & (window <= near[part, -1:])).all(axis=2)] = np.inf
        best = np.sort(np.argpartition(squares, more.shape[1] - 1)[:, : more.shape[1]])
        more[part] = np.take_along_axis(window, best[..., None], axis=1)
    return np.concatenate([near, more], axis=1)


def weights_on(
    model: ExpandedModel, torus: Torus, nodes: np.ndarray, places: np.ndarray, variables: np.ndarray
) -> np.ndarray:
    """Simple kriging weights (place, variable, node) for one of the `variables` at each place."""
    m, (count, size, ndim) = model.variables, nodes.shape
    weights = np.empty((count, m, size))
    if not count:
        return weights
    sigmas = model.sigmas
    model = model.unlimited().scaled(1 / np.outer(sigmas, sigmas))
    for part in spans(count, 2**18 // size):
        lags = (places[part, None] - nodes[part]) * torus.steps
        # The place is not a node, however near: it shares no nugget with one.
        to_all = model.covariance(lags.reshape(-1, ndim)).reshape(-1, size, m, m)
        to_all -= (lags == 0).all(axis=2)[..., None, None] * model.nugget
        weights[part] = to_all[np.arange(len(lags)), :, :, variables[part]].transpose(0, 2, 1)

    # Places whose nodes have the same pattern share one matrix.
    reach = np.ptp(nodes, axis=1).max(axis=0)
    table = model.covariance((_lattice(2 * reach + 1) - reach) * torus.steps)
    offsets = (nodes - nodes[:, :1]) @ np.cumprod([1, *(2 * reach + 1)[:0:-1]])[::-1]
    patterns, which = np.unique(offsets, axis=0, return_inverse=True)
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    for pattern, rows in zip(patterns, groups, strict=True):
        among = table[pattern[:, None] - pattern + len(table) // 2].transpose(2, 0, 3, 1)
        among = among.reshape(m * size, -1) + 1e-9 * np.eye(m * size)
        solved = np.linalg.solve(among, weights[rows].reshape(len(rows), -1).T)
        weights[rows] = solved.T.reshape(-1, m, size)
    return weights * sigmas[variables, None, None] / sigmas[:, None]


def _side(model: ExpandedModel, torus: Torus, count: int, oblique: bool) -> int:
    """The side of the box for `count` places."""
    if not count or (oblique and not model.nugget.any() and len(model.direct_terms()) == 1):
        return _SIDES[0]
    model = model.unlimited().scaled(1 / np.outer(model.sigmas, model.sigmas))
    spread = np.array(torus.count) > 1
    most = min(_MOST_VALUES, 2**25 // count) / model.variables
    for side in (s for s in _SIDES if s == _SIDES[0] or s ** spread.sum() <= most):
        nodes = _lattice(np.where(spread, side, 1))
        middle, variables = nodes.mean(axis=0), np.arange(model.variables)
        stencils, places = (np.array([array] * len(variables)) for array in (nodes, middle))
        weights = weights_on(model, torus, stencils, places, variables)
        # How wrong the covariance is between the middle and the first nodes outside the box.
        leak = 0.0
        for outside in np.floor(middle) + np.diag(spread)[spread] * (side // 2 + 1):
            through = np.einsum(
                "vun,nuw->vw", weights, model.covariance((nodes - outside) * torus.steps)
            )
            leak = max(
                leak, np.abs(model.covariance([(middle - outside) * torus.steps]) - through).max()
            )
        if leak < _LEAK or side >= max(torus.count):
            return side
    if leak > 4 * _LEAK and not oblique:
        warn(
            f"Data between nodes are tied to an FFT field only to {leak:.0%} of the variance "
            "with this model, so realisations scatter too much. Use method='srm'."
        )
    return side


def _lattice(sides: np.ndarray) -> np.ndarray:
    return np.indices(tuple(sides)).reshape(len(sides), -1).T


def _is_oblique(metric: np.ndarray) -> bool:
    """Whether the grid's axes are far from orthogonal to the model."""
    units = metric / np.linalg.norm(metric, axis=0)
    return abs(np.linalg.det(units)) < 0.7
