"""Sums over pairs of data, by class of distance."""

import numpy as np

from dgrf.core.parallel import spans
from dgrf.kernels.plain.twins import PIECE, twin_of


def _pairing(sums: np.ndarray, anchors: np.ndarray, axes: np.ndarray, *_: object) -> float:
    return len(anchors) * axes.shape[1] * (40 + 30 * sums.shape[1])


@twin_of("pairs.accumulate", _pairing)
def accumulate(
    sums: np.ndarray,
    anchors: np.ndarray,
    axes: np.ndarray,
    groups: np.ndarray,
    values: np.ndarray,
    seen: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    buckets: np.ndarray,
    cone: np.ndarray,
    across: bool,
    robust: bool,
) -> None:
    """Add each anchor's pairs with the later points of its group to `sums`, as the kernel says."""
    ux, uy, uz, sine, width = cone
    for part in spans(len(anchors), PIECE // max(1, len(groups))):
        own = anchors[part, None]
        i, j = np.nonzero((np.arange(len(groups)) > own) & (groups == groups[own]))
        i = own[i, 0]
        dx, dy, dz = axes[:, j] - axes[:, i]
        square, along = dx * dx + dy * dy + dz * dz, (dx * ux + dy * uy + dz * uz) ** 2
        aside = (along if across else square - along) - 1e-14 * square
        distance = np.sqrt(square)
        bins = np.searchsorted(edges, distance, "right") - 1
        inside = (aside <= np.minimum(sine * square, width)) & (bins >= 0) & (bins < len(sums))
        both, change, weight = seen[i] & seen[j], values[j] - values[i], weights[i] * weights[j]
        for pair, (a, b) in enumerate(zip(*np.tril_indices(values.shape[1]), strict=True)):
            first, second = change[:, a], change[:, b]
            terms = [np.ones(len(i)), distance, dx * dx, dy * dy, dz * dz, weight]
            if robust:
                terms += [weight * np.sqrt(abs(first + sign * second)) for sign in (1, -1)]
            else:
                terms += [weight * first * second]
            kept = np.flatnonzero(inside & both[:, a] & both[:, b])
            for column, term in enumerate(terms):
                sums[:, pair, column] += np.bincount(bins[kept], term[kept], len(sums))
