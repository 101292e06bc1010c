"""Turning bands: a field is a sum of independent 1-D processes Y along many lines through space.

    Z(x) = Σ_l Y_l(u_l·x) / √lines

With directions u spread evenly over the sphere, Z has the correlation ρ if each Y has d(t·ρ)/dt
(Matheron 1973; Hunger et al. 2014). A line is drawn once, and each place reads its nearest sample.
Lines are sampled more finely wherever their `BandsLaw` shows an error in the first design.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.random import Stream
from dgrf.core.types import Array
from dgrf.core.values import digest
from dgrf.domains import Block, Domain, GridBlock
from dgrf.kernels import Backend, padded
from dgrf.methods.accuracy import Accuracy, Gauge
from dgrf.methods.base import Capabilities, Method, Prior, Request
from dgrf.methods.pointwise import pointwise_prior
from dgrf.methods.probes import slice_through
from dgrf.methods.turning_bands.law import BandsLaw, FamilyLaw
from dgrf.methods.turning_bands.lines import Lines
from dgrf.models import ExpandedModel, Term
from dgrf.models.sampling import directions

_MOST_SAMPLES = 2**29  # over all lines, which every worker holds: 2 GB
# Refinement stops short of lines that would take 0.5 GB on every worker.
_MOST_REFINED_SAMPLES = 2**27
# And of lines whose FFTs would take over a few seconds for each realisation.
_LONGEST_REFINED_PERIOD = 2**18
# Finer lines give a seed another field, which so small an error in the variogram is not worth.
_NEAR_MISS = 0.03
# Refinement ends after this many steps that gain next to nothing.
_PATIENCE = 4

Families = tuple[Lines, ...]
Design = Callable[[Term, float, bool], Lines]  # from a term, a resolution, and whether to dealias


class TurningBands(Method, kind="turning_bands"):
    """Turning bands: a sum of processes along lines, on any domain.

    Parameters
    ----------
    lines : int
        The number of lines for each structure of the model.
    resolution : float, optional
        The samples of a line per step of the grid, or per half the typical distance between points.
        By default it is raised until the field is right, and given in ``attrs["line_resolution"]``.

    Examples
    --------
    >>> import dgrf
    >>> grid, method = dgrf.Grid((64, 64)), dgrf.TurningBands(lines=256)
    >>> field = dgrf.simulate(dgrf.Exponential(20), grid, method=method, seed=1)
    >>> field.attrs["covariance_error"] < 0.02
    True
    """

    lines: int
    resolution: float | None

    def __init__(self, lines: int = 1024, resolution: float | None = None) -> None:
        self.define(
            lines=checks.count("lines", lines, 1, 2**20),
            resolution=None if resolution is None else checks.positive("resolution", resolution),
        )

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(turned_grids=False)  # the lines depend on the domain

    def prior(self, request: Request) -> Prior:
        model, domain, observed = request.model, request.domain, request.observed
        bounds = domain.bounds
        if observed is not None:
            corners = np.vstack([bounds, observed.points])
            bounds = np.stack([corners.min(axis=0), corners.max(axis=0)])
        # Unless the terms are independent, each one's lines draw a share of the whole model.
        count = -(-self.lines // (1 if model.separable else len(model.direct_terms())))
        families, accuracy = request.once(self, lambda: self._design(request, bounds, count))
        cells = math.prod(request.domain.shape) * request.realizations
        least = 2**13 if not domain.axes else 2**17
        prior = pointwise_prior(
            request,
            _BandSampler(model, families, count, bounds),
            {"z": 128, "y": 128, "x": 128},
            int(np.clip(cells // 8, least, 2**23 if cells <= 2**36 else 2**25)),
        )
        return replace(
            prior,
            noise_floor=_noise_floor_of(families),
            working_bytes=2**26 + 4 * _sample_count(families, count),
            accuracy=accuracy,
            report={"line_resolution": max((family.resolution for family in families), default=1)},
        )

    def _design(
        self, request: Request, bounds: np.ndarray, count: int
    ) -> tuple[Families, Accuracy]:
        model, domain, observed = request.model, request.domain, request.observed

        def design(term: Term, resolution: float | None, dealiased: bool = False) -> Lines:
            settings = bounds[1] - bounds[0], resolution, observed is not None, dealiased
            return Lines.design(model, term, _cell(term, domain), *settings)

        families = tuple(design(term, self.resolution) for term in model.direct_terms())
        if (samples := _sample_count(families, count)) > _MOST_SAMPLES:
            raise DgrfError(
                f"The lines would hold {samples:,} samples, and the limit is {_MOST_SAMPLES:,}. "
                "Give fewer lines or a lower resolution, or use method='srm'."
            )
        gauge = Gauge(
            model, domain, observed, places=None if domain.axes else slice_through(domain)
        )
        accuracy = _measured(gauge, families)
        if self.resolution is None:
            families, accuracy = _default_lines(gauge, families, accuracy, design, count)
        return families, accuracy


def _cell(term: Term, domain: Domain) -> np.ndarray:
    """The distance between neighbours along each axis, or 0 where there are none."""
    scale = term.lengths * term.unit.reach(math.exp(-1))
    if domain.steps.any():
        return domain.steps
    sides = np.ptp(domain.bounds, axis=0) / scale
    sides = sides[sides > 1e-6 * sides.max()]
    typical = (sides.prod() / math.prod(domain.shape)) ** (1 / sides.size) if sides.size else 1.0
    # Meshes are graded and points cluster, so go below the mean spacing.
    return min(typical / 2, 0.1) * scale


@dataclass(frozen=True, eq=False)
class _Family:
    """Lines, and how a place finds its sample: Σ over axes of int(offset · rate + shift).

    Rounding each axis alone lets a box add three small tables, with the same result as its points.
    """

    samples: list[np.ndarray]  # by variable, (lines, length)
    rates: np.ndarray  # (lines, 3), slowest axis first
    shifts: np.ndarray


@dataclass(frozen=True, eq=False)
class Bands:
    corner: np.ndarray
    families: list[_Family]

    @property
    def nbytes(self) -> int:
        return sum(samples.nbytes for family in self.families for samples in family.samples)

    def evaluate(self, out: Array, block: Block, variable: int, backend: Backend) -> None:
        out[...] = 0
        offsets = [c.ravel() - low for c, low in zip(block.coordinates, self.corner, strict=True)]
        missing = np.zeros(1 if isinstance(block, GridBlock) else block.shape)
        offsets = [missing] * (3 - len(offsets)) + offsets[::-1]
        for family in self.families:
            lines = backend.share(family.samples[variable])
            rates, shifts = backend.share(family.rates), backend.share(family.shifts)
            if not isinstance(block, GridBlock):
                backend.project_points(out, lines, backend.put(np.stack(offsets)), rates, shifts)
                continue
            box = out.reshape([len(axis) for axis in offsets])
            # Tables grow with the box's sides, so a very long box is taken in parts.
            for start in range(0, box.shape[2], 2**13):
                part = slice(start, start + 2**13)
                tables = (
                    (backend.put(x) * rates[:, a, None] + shifts[:, a, None]).astype(np.int32)
                    for a, x in enumerate([*offsets[:2], offsets[2][part]])
                )
                piece = backend.xp.ascontiguousarray(box[..., part])
                backend.project_box(piece, lines, *tables)
                if piece.size < box.size:
                    box[..., part] = piece


@dataclass(frozen=True, eq=False)
class _BandSampler:
    model: ExpandedModel
    families: tuple[Lines, ...]
    count: int
    bounds: np.ndarray

    @property
    def identity(self) -> str:
        sizes = [(f.spacing, f.period, f.length, f.dealiased) for f in self.families]
        return digest("bands", self.model.digest, sizes, self.count, self.bounds)

    def draw(self, stream: Stream) -> Bands:
        drawn = [self._draw(f, stream.child("lines", i)) for i, f in enumerate(self.families)]
        return Bands(self.bounds[0], drawn)

    def _draw(self, lines: Lines, stream: Stream) -> _Family:
        units = _turned(_halton(self.count, lines.ndim), stream.child("rotation"))
        slopes = lines.term.wavevectors(units)
        rates = slopes / lines.spacing
        # Each axis rounds at a random phase, from the end of the domain where the line starts.
        phases = stream.child("phases").uniform(*rates.shape)
        shifts = phases + np.ceil(np.maximum(-rates, 0) * np.ptp(self.bounds, axis=0))
        samples = lines.draw(slopes, stream.child("samples"))
        return _Family(list(samples), padded(rates), padded(shifts))


def _halton(count: int, ndim: int) -> np.ndarray:
    """The first `count` directions of the Halton sequence in bases 2 and 3."""
    uniform = np.zeros((ndim - 1, count))
    for row, base in zip(uniform, (2, 3), strict=False):
        index, weight = np.arange(count), 1.0
        while index.any():
            weight /= base
            index, digit = np.divmod(index, base)
            row += digit * weight
    return directions(uniform)


def _turned(units: np.ndarray, stream: Stream) -> np.ndarray:
    """`units` under a uniformly random rotation or reflection."""
    q, r = np.linalg.qr(stream.normal(units.shape[1], units.shape[1]))
    # Rounding keeps a library's last digits from moving a point to the next sample.
    return (units @ (q * np.sign(r.diagonal()))).astype(np.float32).astype(np.float64)


def _sample_count(families: Families, count: int) -> int:
    return count * sum(lines.model.variables * lines.length for lines in families)


def _noise_floor_of(families: Families) -> float:
    return max((lines.roughness for lines in families), default=0.0)


def _measured(gauge: Gauge, families: Families) -> Accuracy:
    law = BandsLaw(tuple(map(FamilyLaw, families)))
    advice = "Use method='srm', or leave the resolution of turning bands to its default."
    return gauge.measure(law, advice, _noise_floor_of(families))


def _default_lines(
    gauge: Gauge, families: Families, accuracy: Accuracy, design: Design, count: int
) -> tuple[Families, Accuracy]:
    """The default lines: the first design if it is right or very nearly so, or else finer ones."""
    if accuracy.variogram <= _NEAR_MISS and replace(accuracy, variogram=0.0).excess <= 1:
        finer = 2 * max((lines.resolution for lines in families), default=1)
        advice = f"Use TurningBands(resolution={finer}), or method='srm'."
        return families, replace(accuracy, advice=advice)
    families, accuracy = _refined(gauge, families, accuracy, design, count)
    return families, replace(accuracy, advice="Use method='srm'.")


def _refined(
    gauge: Gauge, families: Families, accuracy: Accuracy, design: Design, count: int
) -> tuple[Families, Accuracy]:
    """Refine the worst family again and again until all is right, or else give the best tried."""
    first, best, stalled = families, (families, accuracy), 0
    while accuracy.excess > 1 and stalled < _PATIENCE:
        alone = [_measured(gauge, (f,)).excess for f in families] if families[1:] else [0.0]
        old = families[worst := int(np.argmax(alone))]
        # Dealiasing is free, so it comes first. On a line, aliases are where they belong.
        sharp = old.dealiased or old.ndim == 1
        # No error falls quicker than the square of the spacing, so a large one takes a large step.
        factor = np.clip(2 ** math.floor(math.log2(accuracy.excess) / 2), 1.5, 8) if sharp else 1
        if sharp and factor * _sample_count((old,), count) > _MOST_REFINED_SAMPLES / len(families):
            break
        try:
            new = design(old.term, math.ceil(old.resolution * factor), old.ndim > 1)
        except DgrfError:  # the lines would be too long
            break
        if new.period > max(_LONGEST_REFINED_PERIOD, 2 * first[worst].period):
            break
        families = (*families[:worst], new, *families[worst + 1 :])
        accuracy, stalled = _measured(gauge, families), stalled + 1
        if accuracy.excess < max(1, 0.9 * best[1].excess):
            best, stalled = (families, accuracy), 0
    return best
