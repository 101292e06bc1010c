"""Turning bands: a field is a sum of 1-D processes along many lines (Hunger et al. 2014)."""

import math
from dataclasses import dataclass

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.random import Stream
from dgrf.core.types import Array
from dgrf.core.values import digest
from dgrf.domains import Block, Domain, Grid, GridBlock
from dgrf.kernels import Backend, padded
from dgrf.methods.base import Method, Prior, Request
from dgrf.methods.pointwise import pointwise_prior
from dgrf.methods.turning_bands.lines import Lines
from dgrf.models import ExpandedModel, Term
from dgrf.models.sampling import directions

_MOST_SAMPLES = 2**29  # over all lines, which every worker holds


class TurningBands(Method, kind="turning_bands"):
    """A sum over `lines` lines for each structure of the model, on any grid or points.

    `resolution` is the number of samples of a line per step of the grid, or per half the typical
    distance between points. By default it is the least that gets the variogram between neighbours,
    diagonal ones too, right to 1%.
    """

    lines: int
    resolution: float | None

    def __init__(self, lines: int = 1024, resolution: float | None = None) -> None:
        self.define(
            lines=checks.count("lines", lines, 1, 2**20),
            resolution=None if resolution is None else checks.positive("resolution", resolution),
        )

    def prior(self, request: Request) -> Prior:
        model, direct_terms = request.model, request.model.direct_terms()
        bounds = request.domain.bounds
        if request.observed is not None:
            corners = np.vstack([bounds, request.observed.points])
            bounds = np.stack([corners.min(axis=0), corners.max(axis=0)])
        # Carriers that all hold the whole model share one budget of lines.
        count = -(-self.lines // (1 if model.separable else len(direct_terms)))
        settings = bounds[1] - bounds[0], self.resolution, request.observed is not None
        families = tuple(
            Lines.design(model, term, _cell(term, request.domain), *settings)
            for term in direct_terms
        )
        samples = count * model.variables * sum(family.length for family in families)
        if samples > _MOST_SAMPLES:
            raise DgrfError(
                f"The lines would hold {samples:,} samples, and the limit is {_MOST_SAMPLES:,}. "
                "Give fewer lines or a lower resolution, or use method='srm'."
            )
        cells = math.prod(request.domain.shape) * request.realizations
        least = 2**13 if "point" in request.sizes else 2**17
        return pointwise_prior(
            request,
            _BandSampler(model, families, count, bounds),
            {"z": 128, "y": 128, "x": 128},
            int(np.clip(cells // 8, least, 2**23 if cells <= 2**36 else 2**25)),
            noise_floor=max((family.roughness for family in families), default=0.0),
            working_bytes=2**26 + 4 * samples,
            report={"line_resolution": max((family.resolution for family in families), default=1)},
        )


def _cell(term: Term, domain: Domain) -> np.ndarray:
    """The distance between neighbours along each axis, or 0 where there are none."""
    scale = term.lengths * term.unit.reach(math.exp(-1))
    if isinstance(domain, Grid) and max(domain.size) > 1:
        return np.array([axis.step * (len(axis) > 1) for axis in domain.axes])
    sides = np.ptp(domain.bounds, axis=0) / scale
    sides = sides[sides > 1e-6 * sides.max()]
    typical = (sides.prod() / domain.shape[0]) ** (1 / sides.size) if sides.size else 1.0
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
        sizes = [(lines.spacing, lines.period, lines.length) for lines in self.families]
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
