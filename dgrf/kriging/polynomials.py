"""Polynomials of a limited total degree across a box, fitted by least squares.

The samples are a product of Chebyshev's extreme points, which keep the fit close to the best one
and include the corners (Trefethen 2013, Approximation Theory and Approximation Practice). There are
two more on each axis than the degree needs, so that a fit leaves both its odd and its even error.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

# An axis counts as flat if it is this much shorter than the longest.
_FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Polynomials:
    """On a box. Places have a row for each axis, and a column for each place."""

    centre: np.ndarray
    half_sides: np.ndarray
    degree: int

    @classmethod
    def around(cls, places: np.ndarray, degree: int) -> "Polynomials":
        low, high = places.min(axis=1), places.max(axis=1)
        return cls((low + high) / 2, (high - low) / 2, degree)

    @cached_property
    def _axes(self) -> np.ndarray:
        return np.flatnonzero(self.half_sides > _FLAT * self.half_sides.max())

    @cached_property
    def samples(self) -> np.ndarray:
        unit = _design(len(self._axes), self.degree)[0]
        places = self.centre[:, None].repeat(unit.shape[1], axis=1)
        places[self._axes] += self.half_sides[self._axes, None] * unit
        return places

    @property
    def at_samples(self) -> np.ndarray:
        return _design(len(self._axes), self.degree)[1]

    def fit(self, values: np.ndarray) -> np.ndarray:
        """A row of coefficients for each row of values at the samples."""
        return values @ _design(len(self._axes), self.degree)[2]

    def at(self, places: np.ndarray) -> np.ndarray:
        """The terms, with a row for each."""
        unit = (places - self.centre[:, None])[self._axes] / self.half_sides[self._axes, None]
        return _monomials(unit, self.degree)


@cache
def _design(ndim: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples of the box from -1 to 1, the terms at them, and the matrix of the fit."""
    line = np.cos(np.linspace(0, np.pi, degree + 3))
    indices = np.indices((len(line),) * ndim).reshape(ndim, len(line) ** ndim)
    if ndim == 3:  # every other sample is enough, with the corners
        corner = (indices % (len(line) - 1) == 0).all(axis=0)
        indices = indices[:, corner | (indices.sum(axis=0) % 2 == 0)]
    samples = line[indices]
    terms = _monomials(samples, degree)
    return samples, terms, np.linalg.pinv(terms)


def _monomials(places: np.ndarray, degree: int) -> np.ndarray:
    """1; x, y; x², xy, y²; and so on. Each degree is made from the one before."""
    terms = np.empty((math.comb(len(places) + degree, degree), places.shape[1]))
    terms[0], starts, made = 1.0, [0] * len(places), 1
    for _ in range(degree):
        stop = made
        for axis, start in enumerate(starts):
            np.multiply(terms[start:stop], places[axis], out=terms[made : made + stop - start])
            starts[axis], made = made, made + stop - start
    return terms
