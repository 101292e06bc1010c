"""Cross-covariances between variables, and the limits within which they are valid.

A set of covariances is valid if its cross-spectral matrix is positive semi-definite at every
wavenumber (Cramér 1940); for a pair, |S_ab(k)|² ≤ S_a(k)·S_b(k). That is checked on a fine set of
wavevectors over all the scales that the terms span.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.models.correlation import SpectralCorrelation
from dgrf.models.expanded_model import ExpandedModel, Term, alike, smallest_eigenvalue
from dgrf.models.sampling import GOLDEN_STEP, directions
from dgrf.models.spectrum import WAVENUMBER_CAP, RadialSpectrum

# The spectra are tables, so a matrix that is exactly singular tests as slightly indefinite.
_SLACK = 2e-3


def cross_model(
    a: ExpandedModel, b: ExpandedModel, cross: ExpandedModel | None
) -> tuple[ExpandedModel, float]:
    """A pair's cross-covariance up to a factor, and the largest correlation that it admits."""
    scale = a.sigmas[0] * b.sigmas[0]
    if scale == 0:
        return a, 0.0
    if cross is None:
        cross = _geometric_mean(a, b)
        return cross, min(1.0, cross.sigmas[0] ** 2 / scale)
    factors = []
    if cross.nugget.any():
        factors.append(np.sqrt(a.nugget * b.nugget).item() / cross.nugget.item())
    if cross.terms and not (a.terms and b.terms):
        factors.append(0.0)
    elif cross.terms:
        k = _probes([*a.terms, *b.terms, *cross.terms])
        room, used = np.sqrt(a.density(k) * b.density(k)).ravel(), cross.density(k).ravel()
        factors.append((room[used > 0] / used[used > 0]).min())
    limit = min(factors, default=0.0) * cross.sigmas[0] ** 2 / scale
    return cross, min(1.0, round(limit, 4))


def check_jointly_valid(model: ExpandedModel) -> None:
    """Refuse correlations that are valid pair by pair, but not all together."""
    matrices = model.nugget[None]
    if not model.separable:
        k = _probes(model.terms)
        spectra = np.moveaxis(model.density(k) * np.linalg.norm(k, axis=1) ** k.shape[1], -1, 0)
        # Far down a steep tail the tables are coarse, and there is no variance to get wrong.
        spectra += 1e-9 * np.diag(model.sigmas**2)
        matrices = np.concatenate([matrices, spectra])
    if smallest_eigenvalue(matrices).min() < -_SLACK:
        at_zero = model.covariance(np.zeros((1, model.ndim)))[0]
        raise invalid(matrices, at_zero, model.names or (), "these models")


def invalid(
    matrices: np.ndarray, at_zero: np.ndarray, names: Sequence[str], what: str
) -> DgrfError:
    """The error for indefinite `matrices`. It names the pair that needs the smallest change."""
    worst = matrices[np.argsort(smallest_eigenvalue(matrices))[:2000]]
    sigmas = np.sqrt(np.maximum(at_zero.diagonal(), 1e-300))
    remedies = []
    for i, j in itertools.combinations(range(len(names)), 2):
        given = at_zero[i, j] / (sigmas[i] * sigmas[j])
        if (admitted := _nearest_admitted(worst, i, j, given)) is not None:
            remedies.append((abs(admitted - given), names[i], names[j], given, admitted))
    if not remedies:
        return DgrfError(
            f"The correlations among {', '.join(map(repr, names))} in {what} cannot all hold at "
            "once, and changing one pair's is not enough. Weaken several."
        )
    _, first, second, given, admitted = min(remedies)
    bound = "at most" if admitted < given else "at least"
    return DgrfError(
        f"With {what}, the correlation of {first!r} and {second!r} can be {bound} {admitted:.3f}, "
        f"not {given:.4g}. Change this correlation, or the others."
    )


def _nearest_admitted(matrices: np.ndarray, i: int, j: int, given: float) -> float | None:
    """The correlation of one pair, to three decimals, nearest to `given` that makes all valid."""
    if given == 0:
        return None

    def margin(thousandths: int) -> float:
        trial = matrices.copy()
        trial[:, [i, j], [j, i]] *= thousandths / 1000 / given
        return smallest_eigenvalue(trial).min()

    # The margin is concave in the correlation: find its peak, then walk back towards `given`.
    good, high = -1000, 1000
    while good < high:
        middle = (good + high) // 2
        good, high = (middle + 1, high) if margin(middle) < margin(middle + 1) else (good, middle)
    if margin(good) < -1e-9:
        return None
    bad = int(np.clip(round(given * 1000), -1001, 1001))
    while abs(bad - good) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if margin(middle) >= -1e-9 else (good, middle)
    return good / 1000


def _geometric_mean(a: ExpandedModel, b: ExpandedModel) -> ExpandedModel:
    """Pair off the structures, equal ones first and the rest in order, and blend each pair."""
    left, right, pairs = list(a.terms), list(b.terms), []
    for first in a.terms:
        if second := next((term for term in right if alike(first, term)), None):
            pairs.append((first, second))
            left.remove(first)
            right.remove(second)
    blends = [_blend(*pair) for pair in [*pairs, *zip(left, right, strict=False)]]
    return ExpandedModel(a.ndim, tuple(t for t in blends if t), np.sqrt(a.nugget * b.nugget))


def _blend(a: Term, b: Term) -> Term | None:
    """The largest term whose spectrum is nowhere above the geometric mean of two others.

    It is that mean itself if both have the same anisotropy. Otherwise it is the mean's minimum over
    directions, which keeps the cross-covariance a function of one distance, as kriging needs.
    """
    sill, band = np.sqrt(a.sill * b.sill), (max(a.band[0], b.band[0]), min(a.band[1], b.band[1]))
    if band[0] >= band[1]:
        return None
    if alike(Term(a.unit, a.metric, sill), Term(b.unit, b.metric, sill)):
        return Term(a.unit, a.metric, sill, band)
    # In the scaled space of `a`, the ellipsoid of `b` has these principal rates and axes.
    _, rates, axes = np.linalg.svd(b.metric @ np.linalg.inv(a.metric))
    metric = np.sqrt(rates)[:, None] * axes @ a.metric
    rays = _rays(len(metric)) @ metric

    def density(radii: np.ndarray) -> np.ndarray:
        k = radii[..., None, None] * rays
        return np.sqrt(a.density(k) * b.density(k)).min(axis=-1) * abs(np.linalg.det(metric))

    spectrum, other = a.unit.spectrum, b.unit.spectrum
    root = np.sqrt(rates)
    low = max(spectrum.edges[0] / root.min(), other.edges[0] * root.max())
    high = min(spectrum.edges[-1] / root.max(), other.edges[-1] * root.min())
    if low >= high:
        return None
    edges = np.unique(np.clip(np.r_[spectrum.edges / root.mean(), low, high], low, high))
    blend = RadialSpectrum.from_density(density, edges, len(metric))
    if blend.total <= 0:
        return None
    return Term(SpectralCorrelation(blend), metric, sill * blend.total, band)


def _rays(ndim: int) -> np.ndarray:
    """The axes, and directions spread between them."""
    index = np.arange(48)
    uniform = np.array([(index + 0.5) / 48, index * GOLDEN_STEP % 1])
    return np.vstack([np.eye(ndim), directions(uniform[: ndim - 1])])[: 1 if ndim == 1 else None]


def _probes(terms: Sequence[Term]) -> np.ndarray:
    """Wavevectors over the range of every term, short of where any one's tail is capped."""
    each = []
    for term in terms:
        spectrum = term.unit.spectrum
        low, high = spectrum.quantile(np.array([1e-7, 1 - 1e-7]))
        radii = np.geomspace(low, high, 200)
        each.append((radii[:, None, None] * _rays(spectrum.ndim)).reshape(-1, spectrum.ndim))
    k = np.concatenate([scaled @ term.metric for scaled, term in zip(each, terms, strict=True)])
    for term in terms:
        top = term.unit.spectrum.edges[-1]
        if top > WAVENUMBER_CAP / 1000 * term.unit.spectrum.quantile(0.1):
            k = k[np.linalg.norm(k @ np.linalg.inv(term.metric), axis=1) < top / 5]
    return k
