"""The few nodes that screen a place from the rest of a grid, and their kriging weights.

A stencil is a box of nodes around the place. Its weights λ solve C(nodes, nodes)·λ = C(nodes, x).
It screens if Z(x) - Σ λ·Z(node) is uncorrelated with the nodes outside it (Stein 2002, "The
screening effect in kriging"). Places and nodes are counted in steps from the torus's start.
"""

from dataclasses import dataclass, replace

import numpy as np

from dgrf.core.parallel import spans
from dgrf.methods.fft.torus import Torus
from dgrf.methods.kriging_probes import Covariance
from dgrf.models import ExpandedModel

# The box grows through these sides until the correlation that leaks past it is this small, or it
# would hold too many values. A nugget or a short structure screens poorly.
_SIDES, _LEAK, _MOST_VALUES = (4, 6, 8, 12, 16, 24, 64, 256), 5e-3, 600
# A wider box, where kriging magnifies the leak, is worth a solve of this size: about 0.1 s.
_MOST_VALUES_WIDENED = 1800
# The limit on the nodes of all stencils together, whose numbers and weights are held in memory.
_MOST_NODES = 2**25
# Added to the diagonal. The first suits lone data. The second, just above round-off, suits close
# data, whose differences kriging magnifies.
_RIDGE, _RIDGE_WIDENED = 1e-9, 1e-12
# Where the model runs obliquely through the grid, its nearest nodes lie outside the box. This many
# more are then chosen, from a window of this side, by the number of dimensions.
_MORE, _WINDOW = {2: 48, 3: 128}, {2: 48, 3: 20}
# A cell of the grid, as the model sees it, is oblique if its volume is under this share of a
# square one's: in a plane, if its corner is sharper than 45°.
_OBLIQUE = 0.7


@dataclass(frozen=True, eq=False)
class Stencils:
    """Boxes of one `side`, for `count` places."""

    model: ExpandedModel
    torus: Torus
    count: int
    side: int = _SIDES[0]
    ridge: float = _RIDGE

    @classmethod
    def design(cls, model: ExpandedModel, torus: Torus, count: int) -> "Stencils":
        """The smallest that screen a lone datum, or else the largest that are affordable."""
        stencils = cls(model, torus, count)
        alone = not model.nugget.any() and len(model.direct_terms()) == 1
        if not count or (alone and stencils._oblique_metric() is not None):
            return stencils
        while stencils._leak() >= _LEAK and (side := stencils._next_side(_MOST_VALUES)):
            stencils = replace(stencils, side=side)
        return stencils

    def widened(self) -> "Stencils | None":
        """The next more exact stencils, if there are any."""
        side = self._next_side(_MOST_VALUES_WIDENED) if self.count else None
        if side is None and (self.ridge == _RIDGE_WIDENED or not self.count):
            return None
        return replace(self, side=side or self.side, ridge=_RIDGE_WIDENED)

    def nodes(self, places: np.ndarray) -> np.ndarray:
        """The nodes (place, node, d) around each place."""
        count, ndim = np.array(self.torus.count), self.model.ndim

        def box(side: int, where: np.ndarray) -> np.ndarray:
            sides = np.minimum(side, count)
            corners = np.clip(np.floor(where) + 1 - side // 2, 0, count - sides).astype(int)
            return corners[:, None] + _lattice(sides)

        near, metric = box(self.side, places), self._oblique_metric()
        if metric is None:
            return near
        # Widening makes the box hold more, so the nodes along the model's long axes must keep up.
        factor = self.side // 3 if self.ridge == _RIDGE_WIDENED else 1
        side = max(_WINDOW[ndim], self.side)
        room = int(np.minimum(side, count).prod())
        more = np.empty((len(places), min(factor * _MORE[ndim], room - near.shape[1]), ndim), int)
        for part in spans(len(places) if more.size else 0, 2**19 // room):
            window = box(side, places[part])
            squares = np.square((window - places[part, None]) @ metric.T).sum(axis=2)
            squares[((window >= near[part, :1]) & (window <= near[part, -1:])).all(axis=2)] = np.inf
            best = np.sort(np.argpartition(squares, more.shape[1] - 1)[:, : more.shape[1]])
            more[part] = np.take_along_axis(window, best[..., None], axis=1)
        return np.concatenate([near, more], axis=1)

    def weights(self, nodes: np.ndarray, places: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """Simple kriging weights (place, variable, node), for one of `variables` at each place."""
        m, (count, size, ndim) = self.model.variables, nodes.shape
        weights = np.empty((count, m, size))
        if not count:
            return weights
        model, sigmas, steps = self._standardized(), self.model.sigmas, self.torus.steps
        for part in spans(count, 2**18 // size):
            lags = (places[part, None] - nodes[part]) * steps
            # The place is not a node, however near: it shares no nugget with one.
            to_all = model.covariance(lags.reshape(-1, ndim)).reshape(-1, size, m, m)
            to_all -= (lags == 0).all(axis=2)[..., None, None] * model.nugget
            weights[part] = to_all[np.arange(len(lags)), :, :, variables[part]].transpose(0, 2, 1)

        # Places whose nodes have the same pattern share one matrix.
        table, offsets = lag_table(model.covariance, nodes, steps)
        patterns, which = np.unique(offsets, axis=0, return_inverse=True)
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        for pattern, rows in zip(patterns, groups, strict=True):
            among = table[pattern[:, None] - pattern + len(table) // 2].transpose(2, 0, 3, 1)
            among = among.reshape(m * size, -1) + self.ridge * np.eye(m * size)
            solved = np.linalg.solve(among, weights[rows].reshape(len(rows), -1).T)
            weights[rows] = solved.T.reshape(-1, m, size)
        return weights * sigmas[variables, None, None] / sigmas[:, None]

    def _standardized(self) -> ExpandedModel:
        return self.model.unlimited().scaled(1 / np.outer(self.model.sigmas, self.model.sigmas))

    def _next_side(self, most_values: int) -> int | None:
        side = next((side for side in _SIDES if side > self.side), None)
        if side is None or self.side >= max(self.torus.count):
            return None
        values = self.model.variables * side ** np.count_nonzero(np.array(self.torus.count) > 1)
        return side if values <= min(most_values, _MOST_NODES / self.count) else None

    def _leak(self) -> float:
        """How wrong the correlation is between a box's middle and the first nodes outside it."""
        model, steps, spread = (
            self._standardized(),
            self.torus.steps,
            np.array(self.torus.count) > 1,
        )
        nodes, variables = _lattice(np.where(spread, self.side, 1)), np.arange(model.variables)
        middle = nodes.mean(axis=0)
        boxes, places = (np.array([array] * len(variables)) for array in (nodes, middle))
        weights, leak = replace(self, model=model).weights(boxes, places, variables), 0.0
        for outside in np.floor(middle) + np.diag(spread)[spread] * (self.side // 2 + 1):
            through = np.einsum("vun,nuw->vw", weights, model.covariance((nodes - outside) * steps))
            leak = max(leak, np.abs(model.covariance([(middle - outside) * steps]) - through).max())
        return leak

    def _oblique_metric(self) -> np.ndarray | None:
        """That, per step, of the strongest term to which the grid's cells are oblique."""
        found, strength = None, -1.0
        for term in self.model.direct_terms():
            metric, share = term.metric * self.torus.steps, term.sill.diagonal()
            volume = abs(np.linalg.det(metric / np.linalg.norm(metric, axis=0)))
            if volume < _OBLIQUE and share @ self.model.sigmas**-2 > strength:
                found, strength = metric, share @ self.model.sigmas**-2
        return found


def lag_table(
    covariance: Covariance, nodes: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Covariances at all lags within sets of nodes (set, node, d), and an offset for each node.

    That between two nodes of a set is in row `offset - other offset + len(table) // 2`.
    """
    reach = np.ptp(nodes, axis=1).max(axis=0)
    table = covariance((_lattice(2 * reach + 1) - reach) * steps)
    return table, (nodes - nodes[:, :1]) @ np.cumprod([1, *(2 * reach + 1)[:0:-1]])[::-1]


def _lattice(sides: np.ndarray) -> np.ndarray:
    return np.indices(tuple(sides)).reshape(len(sides), -1).T
