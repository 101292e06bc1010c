"""Restricted maximum likelihood, by Fisher scoring.

For data z with covariances K(θ) and a drift with basis F, the restricted log-likelihood is

    -½·(ln|K| + ln|FᵀK⁻¹F| + rᵀK⁻¹r),   where r is z less its generalised least-squares drift

(Patterson and Thompson 1971, Biometrika 58). Few data are one block, and this is exact. Many are
cut into small blocks, each conditioned on some near data that come before it in a random order
(Vecchia 1988, J. R. Statist. Soc. B 50), so that the cost is linear. The gradient and the Fisher
information come from the same pass (Guinness 2021, Statistics and Computing 31).
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import optimize, spatial
from scipy.linalg import lapack

from dgrf.core.parallel import cores, for_each, spans
from dgrf.core.random import Stream
from dgrf.fitting.curves import spacing
from dgrf.fitting.parameters import SMOOTHNESS_RANGE, Parameters
from dgrf.fitting.sample import Sample
from dgrf.kernels import RadialTable, padded_metric
from dgrf.kriging.correlations import Correlations, Sites
from dgrf.models.correlation import UnitCorrelation

DENSE_LIMIT = 800
# Data in a block, and those on which it is conditioned. A block shares one factor, which makes
# this several times quicker than the factor that preconditions kriging, datum by datum.
_MEMBERS, _NEIGHBOURS = 16, 48
_JITTER = 1e-9  # of the data's variance, so that smooth models have a factor
_STEP = 1e-3  # for derivatives of K, whose tables are good to about 1e-12
_ENOUGH = 0.005  # a gain in log-likelihood that moves no parameter by over 0.1 standard errors
_MOST_ITERATIONS = 40
_Z_90 = 1.645  # a normal variable is within this many standard deviations 90% of the time
# The less well the lengths are known, the farther the likelihood is from a parabola. So intervals
# widen by this share of their relative error. Plain ones held 82% in benchmarks/fit_likelihood.py.
_WIDENING = 0.8
_LINEAR = ("nugget", "angle")  # the other unknowns vary by their logarithms


@dataclass(frozen=True)
class Optimum:
    found: Parameters
    value: float  # the log-likelihood
    converged: bool = True


@dataclass(frozen=True, eq=False)
class _Sums:
    """Over blocks, with Y = [z, F]. The derivatives are by unknown."""

    logdet: float  # ln|K|
    gram: np.ndarray  # YᵀK⁻¹Y
    d_logdet: np.ndarray
    d_gram: np.ndarray
    information: np.ndarray


class Likelihood:
    """The restricted likelihood of a sample. `metric` measures which data are neighbours.

    A `rough` one takes a bounded time: it counts an even share of the blocks of many data.
    """

    def __init__(self, sample: Sample, metric: np.ndarray, rough: bool = False) -> None:
        self._points, values, self._errors, basis = _distinct(sample)
        self.variance = float(values.var())
        if sample.mean is not None:
            self._columns = (values - sample.mean)[:, None]
        else:
            self._columns = np.c_[values - values.mean(), basis]
        if len(values) <= DENSE_LIMIT // (2 if rough else 1):
            self._batches = [(np.arange(len(values))[None], 0)]
        else:
            first, blocks = _blocks(self._points @ metric.T, 128 if rough else len(values))
            batches = [(blocks[part], _NEIGHBOURS) for part in spans(len(blocks), 64)]
            self._batches = [(first[None], 0), *batches]
        self.exact = len(self._batches) == 1
        extent = float(np.linalg.norm(np.ptp(self._points, axis=0)))
        self._lengths = spacing(self._points) / 1000, 10 * extent

    def value(self, found: Parameters) -> float:
        """The log-likelihood, less a constant."""
        return self._evaluate(found, [])[0]

    def maximum(self, wanted: Parameters, starts: Iterable[Parameters]) -> Optimum:
        """The best of the ascents from each start."""
        return max((self._ascent(wanted, start) for start in starts), key=lambda end: end.value)

    def held_out_error(self, found: Parameters) -> float:
        """The root mean square error of each datum, kriged from the others that its block sees."""
        squares = []
        for rows, given in self._batches:
            try:
                inverse = _inverse_factors(self._matrices(found, rows))
            except np.linalg.LinAlgError:
                return math.inf
            white = inverse @ self._columns[rows]
            if self.exact:  # the drift is estimated without the datum too
                inverse, white = (_without(white[0, :, 1:], a[0])[None] for a in (inverse, white))
            inverse = inverse[..., given:]
            squares.append((inverse * white[..., :1]).sum(axis=1) / (inverse**2).sum(axis=1))
        return math.sqrt(np.mean(np.concatenate([part.ravel() for part in squares]) ** 2))

    def uncertainty(
        self, wanted: Parameters, found: Parameters
    ) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
        """Standard errors and 90% intervals by name, from the inverse of the Fisher information."""
        named = wanted.named(found)
        if not named:
            return {}, {}
        moved = self._moved(wanted, self._scaled(wanted, found))
        information = self._evaluate(found, moved)[2]
        sizes = np.sqrt(information.diagonal()).clip(min=1e-8)
        scaled = information / np.outer(sizes, sizes) + 1e-12 * np.eye(len(sizes))
        here = np.array(list(named.values()))
        slopes = np.array([(list(wanted.named(p).values()) - here) / step for p, step in moved])
        slopes /= sizes[:, None]
        errors = np.sqrt(np.einsum("ij,ij->j", slopes, np.linalg.solve(scaled, slopes)))
        each = zip(named.items(), errors, strict=True)
        doubt = max((error / value for (name, value), error in each if "length" in name), default=0)
        reach, intervals = _Z_90 * (1 + _WIDENING * min(doubt, 0.5)), {}
        for (name, value), half in zip(named.items(), (reach * errors).tolist(), strict=True):
            if name.startswith("angles"):
                # Anisotropy is a vector at twice the angle. These are the tangents to its disc of
                # error; once that holds the origin, any angle will do.
                sine = 2 * math.radians(half)
                turn = math.degrees(math.asin(sine)) / 2 if sine < 1 else 90.0
                intervals[name] = value - turn, value + turn
            elif name == "nugget":
                intervals[name] = max(value - half, 0.0), value + half
            else:
                factor = math.exp(min(half / value, 100))
                intervals[name] = value / factor, value * factor
        return dict(zip(named, errors.tolist(), strict=True)), intervals

    def along_nuggets(
        self, wanted: Parameters, best: Optimum, first: float
    ) -> dict[str, float] | None:
        """The parameters with the largest nugget that a 90% interval admits, if it is over `first`.

        Near a nugget of 0, the information overstates what is known of it, and of the smoothness
        and length that can stand in for it. So this follows the profile of the likelihood.
        """
        inside, limit = None, best.value - _Z_90**2 / 2
        for nugget in first * 2.0 ** np.arange(8):
            if nugget >= (wanted.sill or math.inf):
                break
            here = self.maximum(replace(wanted, nugget=float(nugget)), [(inside or best).found])
            if here.value < limit and inside:
                share = (inside.value - limit) / (inside.value - here.value)
                near, far = wanted.named(inside.found), wanted.named(here.found)
                return {name: near[name] + share * (far[name] - near[name]) for name in near}
            if here.value < limit:
                break
            inside = here
        return wanted.named(inside.found) if inside else None

    def _ascent(self, wanted: Parameters, start: Parameters) -> Optimum:
        """Each step maximises the quadratic model within the bounds, and within a trusted box."""
        if not wanted.unknowns(start):
            return Optimum(found := wanted.filled([]), self.value(found))
        low, high = self._bounds(wanted, start)
        here, radius = self._scaled(wanted, start).clip(low, high), 1.0
        for _ in range(_MOST_ITERATIONS):
            found = self._filled(wanted, here)
            value, gradient, information = self._evaluate(found, self._moved(wanted, here))
            while math.isfinite(value):
                limits = np.maximum(low - here, -radius), np.minimum(high - here, radius)
                step = _best_step(gradient, information, *limits)
                expected = step @ (gradient - information @ step / 2)
                if expected < _ENOUGH:
                    break
                gain = self.value(self._filled(wanted, (here + step).clip(low, high))) - value
                radius = min(2 * radius, 2.0) if gain > expected / 4 else abs(step).max() / 3
                if gain > 0:
                    break
            if not math.isfinite(value) or expected < _ENOUGH:
                return Optimum(wanted.tidied(found), value, math.isfinite(value))
            here = (here + step).clip(low, high)
        return Optimum(wanted.tidied(self._filled(wanted, here)), value + gain, gain < 0.5)

    def _scaled(self, wanted: Parameters, found: Parameters) -> np.ndarray:
        """The unknowns as numbers for which 1 is a large change."""
        units = {"nugget": self.variance, "angle": math.degrees(1)}
        unknowns = wanted.unknowns(found)
        return np.array([v / units[k] if k in _LINEAR else math.log(v) for k, v in unknowns])

    def _filled(self, wanted: Parameters, scaled: np.ndarray) -> Parameters:
        units = {"nugget": self.variance, "angle": math.degrees(1)}
        each = zip(wanted.unknowns(wanted), scaled.tolist(), strict=True)
        return wanted.filled(v * units[k] if k in _LINEAR else math.exp(v) for (k, _), v in each)

    def _bounds(self, wanted: Parameters, start: Parameters) -> np.ndarray:
        most = 0.9999 * wanted.sill / self.variance if wanted.sill else 10.0
        bounds = {
            "length": np.log(self._lengths),
            "smoothness": np.log(SMOOTHNESS_RANGE),
            "share": np.log([1e-6, 1e6]),
            "variance": np.log(self.variance * np.array([1e-6, 1e4])),
            "nugget": (0.0, most),
            "angle": (-np.inf, np.inf),
        }
        return np.array([bounds[kind] for kind, _ in wanted.unknowns(start)]).T

    def _moved(self, wanted: Parameters, scaled: np.ndarray) -> list[tuple[Parameters, float]]:
        """The parameters after a small step in each unknown, and that step."""
        lengths = self._filled(wanted, scaled).by_axis()
        turn = _STEP * lengths.min() / lengths.max()  # flat layers feel the least tilt
        steps = [turn if kind == "angle" else _STEP for kind, _ in wanted.unknowns(wanted)]
        each = zip(scaled + np.diag(steps), steps, strict=True)
        return [(self._filled(wanted, there), step) for there, step in each]

    def _evaluate(
        self, found: Parameters, moved: list[tuple[Parameters, float]]
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, and its gradient and information along the `moved` parameters."""
        parts: dict[int, _Sums] = {}

        def add(number: int) -> None:
            parts[number] = self._sums(found, moved, *self._batches[number])

        try:
            add(0)  # alone, so that the tables are made once
            for_each(add, range(1, len(self._batches)), cores() if len(self._batches) > 4 else 1)
        except np.linalg.LinAlgError:
            return -math.inf, np.zeros(len(moved)), np.eye(len(moved))
        fields = (vars(parts[number]).values() for number in sorted(parts))
        logdet, *arrays = (np.sum(field, axis=0) for field in zip(*fields, strict=True))
        sums = _Sums(float(logdet), *arrays)
        drift = np.linalg.inv(sums.gram[1:, 1:])
        residual = np.r_[1, -drift @ sums.gram[1:, 0]]  # r = Y·residual
        value = sums.logdet - np.linalg.slogdet(drift)[1] + residual @ sums.gram @ residual
        of_drift = np.einsum("ij,kij->k", drift, sums.d_gram[:, 1:, 1:])
        gradient = sums.d_logdet + of_drift + sums.d_gram @ residual @ residual
        return -float(value) / 2, -gradient / 2, sums.information

    def _sums(
        self, found: Parameters, moved: list[tuple[Parameters, float]], rows: np.ndarray, given: int
    ) -> _Sums:
        """For blocks of `rows`, whose first `given` are the neighbours."""
        matrices, own = self._matrices(found, rows), np.arange(given, rows.shape[1])
        inverse = _inverse_factors(matrices)
        white = inverse @ self._columns[rows]
        flat = white[:, given:].reshape(-1, white.shape[-1])
        # With K = L·Lᵀ, these are the members' rows of L⁻¹·dK·L⁻ᵀ.
        slopes = np.empty((len(moved), len(rows), len(own), rows.shape[1]))
        for slope, (there, step) in zip(slopes, moved, strict=True):
            change = (self._matrices(there, rows) - matrices) / step
            slope[:] = inverse[:, given:] @ change @ inverse.mT
        d_logdet = slopes[..., own - given, own].sum(axis=(1, 2))
        # Those rows hold the members' own block once, and the block with the neighbours by half.
        slopes[..., given:] /= 2
        half = flat.T @ (slopes @ white).reshape(len(moved), *flat.shape)
        slopes[..., given:] *= math.sqrt(2)
        # What the drift explains tells nothing of the covariance. Of many data, the first block
        # spans them all, and so bears nearly all of that loss.
        if not given:
            for slope in slopes[:, 0]:
                slope[:] = _without(white[0, :, 1:], _without(white[0, :, 1:], slope).T)
        vectors = slopes.reshape(len(moved), math.prod(slopes.shape[1:]))
        logdet = -2 * np.log(inverse[:, own, own]).sum()
        return _Sums(logdet, flat.T @ flat, d_logdet, -half - half.mT, vectors @ vectors.T)

    def _matrices(self, found: Parameters, rows: np.ndarray) -> np.ndarray:
        """The covariances in each block. Data at one place each have a nugget of their own."""
        terms = tuple(
            (
                _table(part.unit_correlation(found.ndim)),
                padded_metric(found.metric(part)),
                np.array([[(found.variance or 0.0) * part.share]]),
            )
            for part in found.parts
        )
        sites, diagonal = Sites(self._points[rows], 0 * rows), np.arange(rows.shape[1])
        matrices = Correlations(terms, np.zeros((1, 1)), found.metric(), False).matrix(sites, sites)
        noise = (found.nugget or 0.0) + _JITTER * self.variance
        matrices[:, diagonal, diagonal] += noise + self._errors[rows]
        return matrices


def noisy(wanted: Parameters, found: Parameters) -> Parameters:
    """A start on the other side of the usual trap, where a short length stands in for noise."""
    if wanted.nugget is not None:
        return found
    half = ((found.variance or 0.0) + (found.nugget or 0.0)) / 2
    parts = (
        replace(part, lengths=tuple(3 * (length or 0.0) for length in part.lengths))
        for part in found.parts
    )
    return replace(found, parts=tuple(parts), variance=half, nugget=half)


def _distinct(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points, values, errors and basis, with repeats merged.

    Measurements with errors share the field and its nugget, so only their weighted mean counts.
    Exact ones at one place count apart if they differ: they show the nugget.
    """
    exact = sample.errors == 0
    keys = np.c_[sample.points, exact, sample.values * exact]
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    weights, group = 1 / np.where(exact, 1, sample.errors), group.ravel()
    totals = np.bincount(group, weights)
    values = np.bincount(group, weights * sample.values) / totals
    return sample.points[first], values, ~exact[first] / totals, sample.basis[first]


def _blocks(points: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the first block, and of about `most` others, each after those of its neighbours.

    The data come in random stages that double, so the early ones tell of the long lags.
    """
    order = np.argsort(Stream(0).uniform(len(points)))
    # Counted from the end, since a short last stage would have blocks wider than their neighbours.
    ends = [len(points)]
    while ends[0] >= 4 * _NEIGHBOURS:
        ends.insert(0, ends[0] - ends[0] // 2 // _MEMBERS * _MEMBERS)
    first, blocks, stride = order[: ends[0]], [], math.ceil(len(points) / _MEMBERS / most)
    for start, stop in itertools.pairwise(ends):
        members = np.array(list(_halved(points, order[start:stop])))
        stage, numbers = members.ravel(), np.arange(len(members))[::stride]
        centres = points[members[numbers]].mean(axis=1)
        apart, before = spatial.KDTree(points[order[:start]]).query(centres, _NEIGHBOURS)
        beside, among = spatial.KDTree(points[stage]).query(centres, min(len(stage), _NEIGHBOURS))
        beside[among // _MEMBERS >= numbers[:, None]] = np.inf
        nearest = np.argsort(np.c_[apart, beside], axis=1, kind="stable")[:, :_NEIGHBOURS]
        neighbours = np.take_along_axis(np.c_[order[before], stage[among]], nearest, axis=1)
        blocks.append(np.c_[neighbours, members[numbers]])
    return first, np.concatenate(blocks)


def _halved(points: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """`rows` in compact blocks."""
    if len(rows) == _MEMBERS:
        yield rows
        return
    places, cut = points[rows], len(rows) // _MEMBERS // 2 * _MEMBERS
    rows = rows[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")]
    yield from _halved(points, rows[:cut])
    yield from _halved(points, rows[cut:])


def _best_step(
    gradient: np.ndarray, information: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The step within limits that maximises gradient·step - step·information·step / 2."""
    # A little more information steadies what hardly matters, such as a round model's angle.
    sizes = np.sqrt(information.diagonal() + 0.01)
    scaled = (information + 0.01 * np.eye(len(sizes))) / np.outer(sizes, sizes)
    root = np.linalg.cholesky(scaled + 1e-10 * np.eye(len(sizes)))
    target = np.linalg.solve(root, gradient / sizes)
    return optimize.lsq_linear(root.T, target, (low * sizes, high * sizes), "bvls").x / sizes


def _inverse_factors(matrices: np.ndarray) -> np.ndarray:
    """L⁻¹ for each K = L·Lᵀ."""
    return np.array([lapack.dtrtri(lower.T)[0].T for lower in np.linalg.cholesky(matrices)])


def _without(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """What is left of `columns` after least squares on `basis`."""
    unit = np.linalg.qr(basis)[0]
    return columns - unit @ (unit.T @ columns)


@lru_cache(maxsize=16)
def _table(unit: UnitCorrelation) -> RadialTable:
    """Every kind that can be fitted is 0 beyond this span, which saves finding its own."""
    return RadialTable.of(unit.correlation, 1e-8, 64)
