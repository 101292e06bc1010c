"""Data as variograms and fits see them: on the Gaussian side, and in the model's space.

Some transforms leave only a function g(Z) of the standard Gaussian field Z to be seen, such as its
class. That `Link` is undone on the variogram. Two values with correlation ρ are
a·√((1 + ρ)/2) ± b·√((1 - ρ)/2) for independent a and b, so each expectation of g is an average over
a lattice of those.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import cast

import numpy as np
import xarray as xr
from scipy import special

from dgrf.core import checks, per_variable
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Array
from dgrf.data import Data
from dgrf.data.placement import in_cells
from dgrf.domains import Domain, Points
from dgrf.domains.blocks import as_points
from dgrf.domains.templates import DomainLike, Template
from dgrf.kriging import Drift
from dgrf.kriging.correlations import Sites
from dgrf.kriging.drift import Basis
from dgrf.simulation import ExternalDrift
from dgrf.simulation.devices import off_the_gpu
from dgrf.simulation.recipe import MeanLike, TransformLike, arranged
from dgrf.transforms import ArrayMean, Background, Facies, Transform, to_gaussian_side

Link = Callable[[np.ndarray], np.ndarray]

_LARGEST_RASTER = 2**24  # cells, whose variogram takes about 3 GB


@dataclass(frozen=True, eq=False)
class Sample:
    """The data of one variable."""

    name: str  # empty for a single unnamed one
    rows: np.ndarray  # where they are in the `Data`
    points: np.ndarray
    values: np.ndarray  # less any trend that least squares finds in the `basis`
    errors: np.ndarray  # variances
    basis: np.ndarray  # the drift's functions, as columns
    mean: float | None  # if it is known
    last: Transform | None  # the last of the transforms, fitted
    link: Link | None = None  # how `values` follow from the Gaussian field, if they are not it

    @property
    def label(self) -> str:
        return repr(self.name) if self.name else "the data"

    @property
    def standard(self) -> bool:
        """Whether the model must have a variance of 1. A trend would take some of that."""
        whole = self.basis.shape[1] < 2 or self.link is not None
        return bool(self.last and self.last.standard and whole)

    @property
    def weights(self) -> np.ndarray | None:
        """Less for data whose error is large beside the field's variance. None if all are alike."""
        if not np.ptp(self.errors):
            return None
        # The variance of a squared difference goes with the square of the data's.
        field = self.values[self.errors <= np.median(self.errors)].var() or self.errors.max()
        return (1 + self.errors / field) ** -2.0

    @property
    def noise(self) -> float:
        """What the errors add to the variogram."""
        return float(np.average(self.errors, weights=self.weights))

    def matching(self, match: str) -> "Sample":
        """With the values whose variogram the model is to reproduce, and their link."""
        link = link_of(self.last, match) if self.last and self.last.standard else None
        values = link(self.values) if link and match == "values" else self.values
        return replace(self, values=values, link=link)

    def turned(self, frame: np.ndarray) -> "Sample":
        """With coordinates along the columns of `frame`, from the first datum."""
        return replace(self, points=(self.points - self.points[:1]) @ frame)


@dataclass(frozen=True, eq=False)
class GaussianSide:
    """The data of all variables."""

    data: Data  # in the world; on a grid of cells, averaged into those
    points: np.ndarray
    samples: list[Sample]
    curved: bool  # whether directions have no one meaning, as on a sphere

    @classmethod
    def of(
        cls,
        data: Data,
        transform: TransformLike,
        mean: MeanLike,
        domain: DomainLike | Template | None,
    ) -> "GaussianSide":
        given = Points(data.points) if domain is None else domain
        template = given if isinstance(given, Template) else Template.of(given, None, data)
        if template.is_flattened_by(transform):
            template = template.as_points()
        world, names = template.domain, data.names
        if not isinstance(world, Domain) or world.ndim != data.ndim:
            raise DgrfError(f"domain must be a {data.ndim}-D domain, not {checks.show(domain)}.")
        chains = [_chain(given) for given in per_variable.each("transform", transform, names)]
        each = zip(names or [None], chains, strict=True)
        data = in_cells(
            data, world, [n for n, chain in each if chain and isinstance(chain[0], Facies)]
        )
        points = world.to_model(data.points)
        means = mean if domain is None else arranged(template, mean)
        try:
            template.arranged(None, transform)  # which checks the backgrounds
        except DgrfError as doubt:  # no error here, since dgrf 0.1 allowed it
            warn(f"{doubt} It is read with x along its last axis.")
        settings = zip(names or [""], chains, per_variable.each("mean", means, names), strict=True)
        samples = [_sample(data, points, world, domain is not None, *own) for own in settings]
        return cls(data, points, samples, world.isotropic)

    def matching(self, match: str) -> "GaussianSide":
        return replace(self, samples=[sample.matching(match) for sample in self.samples])

    @property
    def table(self) -> np.ndarray:
        """The values (row, variable), with NaN where one was not observed."""
        values = np.full((len(self.points), len(self.samples)), np.nan)
        for column, sample in zip(values.T, self.samples, strict=True):
            column[sample.rows] = sample.values
        return values


def _chain(given: Transform | Sequence[Transform] | None) -> list[Transform]:
    chain = [] if given is None else list(given) if isinstance(given, Sequence) else [given]
    if not all(isinstance(step, Transform) for step in chain):
        raise DgrfError(
            f"transform must be one of dgrf's transforms or a list, not {checks.show(given)}."
        )
    return chain


def _sample(
    data: Data,
    points: np.ndarray,
    world: Domain,
    has_domain: bool,
    name: str,
    chain: list[Transform],
    mean: MeanLike,
) -> Sample:
    observed = data.observations(name or None)
    rows, values, known, shift = observed.rows, observed.values, None, []
    drift, covariates = Drift(), {}
    if isinstance(mean, ExternalDrift):
        drift = Drift(covariates=tuple(mean.maps))
        covariates = mean.at(data, rows, world if has_domain else None)
    elif isinstance(mean, str):
        drift = Drift(linear=checks.choice("mean", mean, ["linear"]) == "linear")
    elif isinstance(mean, Background) or np.ndim(cast(Array, mean)) > 0:
        known, shift = 0.0, [ArrayMean(Background.of(mean))]
    elif mean is not None:
        known = checks.number("mean", mean)
    if intervals := np.count_nonzero(observed.bounded):
        warn(
            f"{intervals} of the {len(rows)} values of {name or 'the data'} are intervals. Each "
            "counts here as its middle, or its one end, which understates their variance."
        )
    basis, last = np.ones((len(rows), 1)), None
    if rows.size:
        fitted, gaussian = to_gaussian_side(chain + shift, observed, world, has_domain)
        assert gaussian is not None
        values, last = gaussian.values, fitted[len(chain) - 1] if chain else None
        sites = Sites(points[rows], np.zeros(len(rows), int))
        basis = Basis.of([drift], sites, covariates).at(sites, covariates)
    if basis.shape[1] > 1:
        values = values - basis @ np.linalg.lstsq(basis, values)[0]
    return Sample(name, rows, points[rows], values, observed.errors, basis, known, last)


def data_of_raster(
    raster: xr.DataArray, domain: DomainLike | None
) -> tuple[Data, Template, np.ndarray]:
    """The cells that are not NaN as data, the raster as a template, and the mask of those cells.

    Distances are taken in its own coordinates unless there is another `domain`.
    """
    if "realization" in raster.dims:
        raise DgrfError("This raster is an ensemble; choose one with .isel(realization=0).")
    if raster.size > _LARGEST_RASTER:
        raise DgrfError(
            f"A raster of {raster.size:,} cells is beyond the limit of {_LARGEST_RASTER:,}; take a "
            "window or a slice of it, with .isel()."
        )
    template = Template.of(raster, None, None) if domain is None else Template.placed(raster)
    own = template.domain
    values = template.arranged(off_the_gpu(raster))
    if isinstance(values, xr.DataArray):
        values = values.transpose(*(dim for dim in own.dims if dim in values.dims))
    values = checks.floats("The raster", np.asarray(values), missing=True).reshape(own.shape)
    seen = ~np.isnan(values)
    if not seen.any():
        raise DgrfError("Every cell of the raster is NaN.")
    return Data(as_points(own.places(own.whole))[seen.ravel()], values[seen]), template, seen


def link_of(step: Transform, match: str) -> Link | None:
    """What the data of a `standard` transform show of Z. None if it is Z itself."""

    def values(scores: np.ndarray) -> np.ndarray:
        return step.from_gaussian(scores, (), None)

    def recovered(scores: np.ndarray) -> np.ndarray:
        return step.to_gaussian(values(scores), (), None)

    if step.background:  # a factor for each place, which hides nothing
        return None
    if match == "values":
        return values
    # Classes and ties give one score to a whole range of Z.
    scores = special.ndtri((np.arange(1000) + 0.5) / 1000)
    return recovered if np.mean((recovered(scores) - scores) ** 2) > 0.02 else None


@lru_cache(maxsize=4)
def gaussian_variogram(link: Link) -> Link:
    """The function that takes a semivariance of g(Z) to that of Z."""
    gaussian = np.r_[np.geomspace(1e-5, 0.1, 17), np.linspace(0.2, 1, 9)]
    pairs = map(_pairs, 1 - gaussian)
    linked = np.maximum.accumulate([np.mean((link(a) - link(b)) ** 2) / 2 for a, b in pairs])

    def invert(gamma: np.ndarray) -> np.ndarray:
        # Beyond both ends of the table, the two are taken to be in proportion.
        known = np.log(np.maximum(linked, 1e-300))
        ratios = np.interp(np.log(np.maximum(gamma, 1e-300)), known, np.log(gaussian) - known)
        return gamma * np.exp(ratios)

    return invert


def gaussian_correlation(first: Link | None, second: Link | None, correlation: float) -> float:
    """The correlation of two fields that gives their links `correlation`, or the nearest to it."""
    if first is None and second is None:
        return correlation
    gaussian = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 33))
    linked = [
        np.corrcoef(first(a) if first else a, second(b) if second else b)[0, 1]
        for a, b in map(_pairs, gaussian)
    ]
    return float(np.interp(correlation, np.maximum.accumulate(linked), gaussian))


def _pairs(correlation: float) -> tuple[np.ndarray, np.ndarray]:
    common, apart = _lattice() * np.sqrt([[1 + correlation], [1 - correlation]]) / np.sqrt(2)
    return common + apart, common - apart


@cache
def _lattice() -> np.ndarray:
    """Fibonacci's, which covers a square most evenly, as standard normal values."""
    size, step = 28657, 17711
    return special.ndtri((np.outer([1, step], np.arange(size)) % size + 0.5) / size)
