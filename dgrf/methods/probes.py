"""The lags and blocks of a domain at which a method's covariance is compared with the model's.

A method may refine itself on what these show, and so they decide a seed's field. They must not
depend on the machine, the chunks or the order of points.
"""

import itertools
import math

import numpy as np
from scipy import spatial

from dgrf.domains import Domain
from dgrf.models import ExpandedModel, Term
from dgrf.models.sampling import spectral_sample

# Enough points to find typical neighbours among, in about 10 ms.
_MOST_PLACES = 2**14
# The closest quarter of neighbours is left out: among random points some are arbitrarily close.
_NEIGHBOUR_QUANTILES = np.linspace(0.25, 0.95, 8)
# Lags searched for those that are shortest to an oblique model, and how many of these are kept.
_SEARCHED, _SHORTEST = 2**12, 6
# Points of the quadratures over a block's lags and over a spectrum; both are good to about 2%.
_BLOCK_LAGS, _BLOCK_WAVES = 2**11, 2**13


def lags_on(
    domain: Domain, model: ExpandedModel, periodic: bool, places: np.ndarray | None
) -> np.ndarray:
    """Lags (n, d) between neighbours, and longer ones along the axes of the grid and the model."""
    terms = model.direct_terms()
    if not domain.axes:
        if places is None and domain.lazy_points is None:
            rows = max(1, _MOST_PLACES // math.prod(domain.shape[1:]))
            places = domain.block([slice(rows), *domain.whole[1:]]).points
        return np.vstack([_among_places(term, places) for term in terms])
    steps, sides = domain.steps, np.ptp(domain.bounds, axis=0)
    most = np.rint(sides / np.where(steps > 0, steps, 1))
    most = np.ceil(most / 8) if periodic else most
    shifts = np.vstack(
        [
            list(itertools.product((-1, 0, 1), repeat=len(steps))),
            most,
            *(_ladder(axis, most) for axis in np.eye(len(steps))),
            *(_shifts_for(term.metric * np.where(steps > 0, steps, 1), most) for term in terms),
        ]
    )
    shifts = shifts[(np.abs(shifts) <= most).all(axis=1) & shifts.any(axis=1)]
    # A lag and its opposite are the same to a covariance.
    signs = np.sign(shifts[np.arange(len(shifts)), (shifts != 0).argmax(axis=1)])
    return np.unique(shifts * signs[:, None] + 0.0, axis=0) * steps


def slice_through(domain: Domain) -> np.ndarray:
    """Some scattered nodes with their neighbours, the same in any order: a slab in the middle."""
    points = domain.block(domain.whole).points if domain.lazy_points is None else domain.lazy_points
    low, high = domain.bounds
    if len(points) > _MOST_PLACES and (high > low).any():
        axis = np.flatnonzero(high > low)[-1]  # the last, so that it cuts every vertical well
        offsets = abs(points[:, axis] - (low[axis] + high[axis]) / 2)
        half_width = (high - low)[axis] * _MOST_PLACES / len(points) / 2
        points = points[offsets <= offsets.min() + half_width]
    points = np.asarray(points)
    return points[np.lexsort(points.T)][: 4 * _MOST_PLACES]


def lattice_of(domain: Domain, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The counts and steps of an even grid like the domain, for a model of these `lengths`."""
    sides = np.ptp(domain.bounds, axis=0)
    if domain.axes:
        counts = np.array(domain.shape[::-1])
    else:
        scaled = sides / lengths
        wide = scaled[scaled > 1e-6 * scaled.max()]
        spacing = (wide.prod() / math.prod(domain.shape)) ** (1 / wide.size) if wide.size else 1.0
        counts = np.rint(scaled / spacing).astype(int) + 1
    return counts, sides / np.maximum(counts - 1, 1)


def blocks_on(domain: Domain, model: ExpandedModel) -> list[tuple[np.ndarray, np.ndarray]]:
    """For the domain, and a block of a quarter its sides: lags within, and its mean's variance."""
    counts, steps = lattice_of(domain, model.direct_terms()[0].lengths)
    # Kronecker's sequence, by the roots of primes, spreads pairs of nodes evenly.
    roots = np.sqrt([2, 3, 5, 7, 11, 13])[: 2 * len(counts)].reshape(2, 1, -1)
    uniform = np.arange(1, _BLOCK_LAGS + 1)[:, None] * roots % 1
    blocks = []
    for sizes in counts, -(-counts // 4):
        first, second = np.floor(uniform * sizes)
        blocks.append(((first - second) * steps, _variance_of_mean(model, sizes, steps)))
    return blocks


def _variance_of_mean(model: ExpandedModel, sizes: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """∫ S(k)·Π F(k·step) dk by variable, with Fejér's kernel F(θ) = (sin(nθ/2) / n·sin(θ/2))².

    Along an axis that does not resolve a wave, F is replaced by its average, 1/n.
    """
    nodes = sizes.prod(dtype=float)
    total = model.nugget.diagonal() / nodes
    for term in model.direct_terms():
        scaled, weights = spectral_sample(term.unit.spectrum, _BLOCK_WAVES, np.full(3, 0.5))
        wavevectors = term.wavevectors(scaled)
        turns = np.clip(np.abs(wavevectors * steps) / math.tau, 0, 0.5)
        kernel = np.where(turns < 0.5, (np.sinc(sizes * turns) / np.sinc(turns)) ** 2, 1 / sizes)
        share = (weights * term.passes(wavevectors)) @ kernel.prod(axis=1)
        total = total + share * term.sill.diagonal()
    # A model with no long waves has means of next to no variance, and nobody would notice an
    # error that is well below the variance of white noise's mean.
    white = model.sigmas**2 / nodes + 1e-300
    return np.where(total < white / 2, 4 * white, total)


def _ladder(direction: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Whole shifts near a line, each about three times the last, up to the grid's side."""
    direction = direction / np.abs(direction).max()
    farthest = np.min((most + 0.49) / np.maximum(np.abs(direction), 1e-9))
    distances = np.r_[2, 3.0 ** np.arange(1, math.log(max(farthest, 1), 3)), math.floor(farthest)]
    # The nudge keeps an exact half, as at 45°, from rounding by a library's last digit.
    return np.rint(distances[:, None] * direction * (1 + 1e-9))


def _shifts_for(metric: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Shifts along a term's principal axes, and those that are shortest to it.

    For lengths of 1000:1 at 30°, (7, 4) is far shorter than (1, 0).
    """
    ladders = [_ladder(axis, most) for axis in np.linalg.inv(metric).T]
    # Go through the shifts along the other axes, and give the stiffest axis its best one.
    gram = metric.T @ metric
    stiffest = int(np.argmax(np.round(np.log(gram.diagonal()), 9) - 1e9 * (most == 0)))
    others = np.where(np.arange(len(most)) == stiffest, 0, most)
    searched_axes = max(1, int(np.count_nonzero(others)))
    reach = np.minimum(others, _SEARCHED ** (1 / searched_axes) // 2).astype(int)
    shifts = (np.indices(2 * reach + 1).reshape(len(most), -1).T - reach).astype(float)
    shifts[:, stiffest] = np.rint(-(shifts @ gram[stiffest]) / gram[stiffest, stiffest] + 1e-9)
    shifts = shifts[: len(shifts) // 2]
    shifts = shifts[(np.abs(shifts) <= most).all(axis=1)]
    distances = np.linalg.norm(shifts @ metric.T, axis=1).astype(np.float32)
    return np.vstack([*ladders, shifts[np.argsort(distances, kind="stable")[:_SHORTEST]]])


def _among_places(term: Term, places: np.ndarray | None) -> np.ndarray:
    """Lags to nearest neighbours, and from there outwards along the term's principal axes."""
    # Without places, from a thousandth of the distance at which the correlation has gone.
    farthest = term.unit.reach(0.05)
    nearest, neighbours = farthest / 1000, np.empty((0, len(term.metric)))
    if places is not None:
        scaled = (places - places[0]) @ term.metric.T
        some = np.arange(0, len(places), -(-len(places) // 512))
        tree = spatial.KDTree(scaled, balanced_tree=False, compact_nodes=False)
        distances, found = (column[:, 0] for column in tree.query(scaled[some], [2]))
        order = np.argsort(distances, kind="stable")
        order = order[(distances[order] > 0) & np.isfinite(distances[order])]
        if not order.size:
            return neighbours
        picks = order[(_NEIGHBOUR_QUANTILES * len(order)).astype(int)]
        neighbours = places[some[picks]] - places[found[picks]]
        nearest, farthest = distances[picks[-1]], np.ptp(scaled, axis=0).max()
    ladder = np.geomspace(nearest, max(nearest, farthest), 6)[:, None, None]
    along = (ladder * np.linalg.inv(term.metric).T).reshape(-1, len(term.metric))
    if places is not None:
        along = along[(np.abs(along) <= np.ptp(places, axis=0) * (1 + 1e-9)).all(axis=1)]
    return np.vstack([neighbours, along])
