"""From the variogram or correlation of g(Z) back to that of Z, a standard Gaussian field.

Two values with correlation ρ are a·√((1 + ρ)/2) ± b·√((1 - ρ)/2) for independent a and b, so each
expectation is an average over a lattice of those.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from dgrf.core import checks, per_variable
from dgrf.core.errors import DgrfError
from dgrf.data import Data
from dgrf.domains import Domain, Points
from dgrf.domains.templates import Template
from dgrf.transforms import Transform, forward

Link = Callable[[np.ndarray], np.ndarray]


def gaussian_side(
    data: Data, transform: Any, domain: Any
) -> tuple[tuple[str, ...] | None, np.ndarray, list[Transform | None]]:
    """Any names, the values (n, variables) after `transform`, and each one's last step, fitted."""
    if not isinstance(data, Data):
        raise DgrfError(f"data must be a dgrf.Data(points, values), not {checks.show(data)}.")
    names = tuple(data.values) if isinstance(data.values, dict) else None
    values = np.column_stack(list(data.values.values()) if names else [data.values])
    where = Points(data.points) if domain is None else Template.of(domain, None, data).domain
    if not isinstance(where, Domain) or where.ndim != data.ndim:
        raise DgrfError(
            f"domain must be a {data.ndim}-D Grid or Points, not {checks.show(domain)}."
        )
    last: list[Transform | None] = []
    for column, given in zip(
        values.T, per_variable.each("transform", transform, names), strict=True
    ):
        chain = given if isinstance(given, list | tuple) else [] if given is None else [given]
        if not all(isinstance(step, Transform) for step in chain):
            raise DgrfError(
                f"transform must be one of dgrf's transforms or a list, not {checks.show(given)}."
            )
        fitted: tuple[Transform, ...] = ()
        if (rows := ~np.isnan(column)).any():
            fitted, column[rows] = forward(chain, data.points[rows], column[rows], where)
        last.append(fitted[-1] if fitted else None)
    return names, values, last


def link_of(step: Transform, match: str) -> Link | None:
    """What the data of a `standard` transform show of Z. None if it is Z itself."""

    def values(scores: np.ndarray) -> np.ndarray:
        return step.from_gaussian(scores, (), None)

    def recovered(scores: np.ndarray) -> np.ndarray:
        return step.to_gaussian(values(scores), (), None)

    if match == "values":
        return values
    # Classes and ties give one score to a whole range of Z.
    scores = special.ndtri((np.arange(1000) + 0.5) / 1000)
    return recovered if np.mean((recovered(scores) - scores) ** 2) > 0.02 else None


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
