"""Several correlated variables."""

import itertools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.values import Value
from dgrf.models import cross as crosses
from dgrf.models.base import Model, common_ndim
from dgrf.models.expanded_model import ExpandedModel, Term, merged, smallest_eigenvalue

T = TypeVar("T")
ByPair = Mapping[tuple[str, str], T] | Sequence[tuple[str, str, T]]
Correlation = ArrayLike | Mapping[tuple[str, str], float]

_RESERVED = ("x", "y", "z", "point", "realization")


class CoModel(Value, kind="comodel"):
    """Several variables, each with a model of its own, and a given correlation at lag zero.

    By default a pair's cross-spectrum is proportional to √(S_a·S_b), which admits the largest
    correlation. A higher correlation is refused, and the error gives the limit.

    Parameters
    ----------
    models : dict of str to Model
        Each variable's name and model.
    correlation : float, matrix, or dict by pair of names, optional
        One number for every pair, or a matrix in the order of `models`. Pairs that a dict leaves
        out are uncorrelated.
    cross : dict of (str, str) to Model, optional
        The form of a pair's cross-covariance. Without `correlation`, its variance is also
        the pair's covariance at lag zero.

    Examples
    --------
    >>> import dgrf
    >>> models = {"vp": dgrf.Exponential(9, sigma=3), "vs": dgrf.Exponential(9, sigma=2)}
    >>> dgrf.CoModel(models, 0.5).covariance([0])[0].round(3).tolist()
    [[9.0, 3.0], [3.0, 4.0]]
    """

    models: dict[str, Model]
    correlation: np.ndarray
    cross: tuple[tuple[str, str, Model], ...] | None

    def __init__(
        self,
        models: Mapping[str, Model],
        correlation: Correlation | None = None,
        *,
        cross: ByPair[Model] | None = None,
    ) -> None:
        if not isinstance(models, Mapping) or not all(
            isinstance(m, Model) for m in models.values()
        ):
            raise DgrfError(f"CoModel takes a dict of models by name, not {checks.show(models)}.")
        names = _names(list(models))
        cross_models = _by_pair("cross", cross or (), names)
        for model in cross_models.values():
            if not isinstance(model, Model):
                raise DgrfError(f"cross must hold models, not {checks.show(model)}.")
        if correlation is None:
            correlation = _implied_correlation(models, cross_models)
        self.define(
            models=dict(models),
            correlation=_correlation_matrix(correlation, names),
            cross=tuple((names[i], names[j], m) for (i, j), m in sorted(cross_models.items()))
            or None,
        )
        if self.ndim:
            self.expand(self.ndim)

    @staticmethod
    def linear(names: Sequence[str], structures: Sequence[tuple[Model, ArrayLike]]) -> "CoModel":
        """A linear model of coregionalisation, C(h) = Σ matrix · model(h).

        Parameters
        ----------
        names : sequence of str
            The variables, in the order of the matrices' rows.
        structures : sequence of (Model, matrix)
            Each matrix of sills must be symmetric and positive semi-definite.

        Returns
        -------
        CoModel

        Examples
        --------
        >>> import dgrf
        >>> both = dgrf.CoModel.linear(["zn", "pb"], [(dgrf.Spherical(40), [[4, 1], [1, 1]])])
        >>> both.correlation.tolist()
        [[1.0, 0.5], [0.5, 1.0]]
        """
        return _LinearCoModel(names, structures)

    @staticmethod
    def largest_correlation(a: Model, b: Model, ndim: int, cross: Model | None = None) -> float:
        """The largest correlation at lag zero that two models admit.

        Parameters
        ----------
        a, b : Model
            The two variables' own models.
        ndim : int
            The number of dimensions.
        cross : Model, optional
            The form of the cross-covariance, if not the default.

        Returns
        -------
        float

        Examples
        --------
        >>> import dgrf
        >>> a, b = dgrf.Gaussian(1), dgrf.Gaussian(2)
        >>> print(f"{dgrf.CoModel.largest_correlation(a, b, 2):.2f}")
        0.80
        """
        form = None if cross is None else cross.expand(ndim)
        return crosses.cross_model(a.expand(ndim), b.expand(ndim), form)[1]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.models)

    @property
    def ndim(self) -> int | None:
        return common_ndim([*self.models.values(), *(model for *_, model in self.cross or ())])

    def covariance(self, lags: ArrayLike) -> np.ndarray:
        """The covariances among the variables, between places that are `lags` apart.

        Parameters
        ----------
        lags : array of shape (n, d)
            Separations, in the domain's unit. A flat array is n lags in one dimension.

        Returns
        -------
        array of shape (n, variables, variables)

        Examples
        --------
        >>> import dgrf
        >>> model = dgrf.CoModel({"a": dgrf.Spherical(10), "b": dgrf.Spherical(10)}, 0.5)
        >>> model.covariance([5])[0].round(5).tolist()
        [[0.3125, 0.15625], [0.15625, 0.3125]]
        """
        lags = checks.places("lags", lags)
        return self.expand(lags.shape[1]).covariance(lags)

    def expand(self, ndim: int) -> ExpandedModel:
        done = vars(self).setdefault("_expansions", {})
        if ndim not in done:
            done[ndim] = self._combine(ndim)
        return done[ndim]

    def _combine(self, ndim: int) -> ExpandedModel:
        names = self.names
        direct = [model.expand(ndim) for model in self.models.values()]
        cross_models = {(a, b): model.expand(ndim) for a, b, model in self.cross or ()}
        parts = [(own, _pair_matrix(len(names), i, i)) for i, own in enumerate(direct)]
        for i, j in itertools.combinations(range(len(names)), 2):
            wanted = self.correlation[i, j]
            if wanted == 0:
                continue
            form, limit = crosses.cross_model(
                direct[i], direct[j], cross_models.get((names[i], names[j]))
            )
            if abs(wanted) > limit * (1 + 1e-6):
                raise DgrfError(
                    f"The models of {names[i]!r} and {names[j]!r} admit a correlation of at most "
                    f"{np.floor(limit * 1000) / 1000:.3f} in {ndim}-D, not {wanted:g}. Lower it, "
                    "or make the models more alike."
                )
            covariance = wanted * direct[i].sigmas[0] * direct[j].sigmas[0]
            parts.append((form, covariance / form.sigmas[0] ** 2 * _pair_matrix(len(names), i, j)))
        expanded = _weighted_sum(parts, names)
        if len(names) > 2:
            crosses.check_jointly_valid(expanded)
        return expanded


class _LinearCoModel(CoModel, kind="linear_comodel"):
    structures: tuple[tuple[Model, np.ndarray], ...]
    cross = None

    def __init__(self, names: Sequence[str], structures: Sequence[tuple[Model, ArrayLike]]) -> None:
        names = _names(list(names))
        if not structures or not all(len(s) == 2 and isinstance(s[0], Model) for s in structures):
            raise DgrfError(f"structures must be (model, matrix) pairs: {checks.show(structures)}.")
        pairs = tuple((m, _symmetric(f"The matrix of {m!r}", b, names)) for m, b in structures)
        for model, matrix in pairs:
            _check_definite(matrix, names, f"the matrix of {model!r}")
        self.define(names=names, structures=pairs)
        common_ndim([model for model, _ in pairs])

    @property
    def names(self) -> tuple[str, ...]:
        return self._arguments["names"]

    @property
    def ndim(self) -> int | None:
        return common_ndim([model for model, _ in self.structures])

    @property
    def correlation(self) -> np.ndarray:  # type: ignore[override]
        ndim = self.ndim or 3
        sigmas = self.expand(ndim).sigmas
        return self.covariance(np.zeros((1, ndim)))[0] / np.outer(sigmas, sigmas)

    @property
    def models(self) -> dict[str, Model]:  # type: ignore[override]
        return {
            name: reduce(operator.add, (m.scaled_by(matrix[i, i]) for m, matrix in self.structures))
            for i, name in enumerate(self.names)
        }

    def _combine(self, ndim: int) -> ExpandedModel:
        return _weighted_sum([(m.expand(ndim), b) for m, b in self.structures], self.names)

    def __repr__(self) -> str:
        structures = [(model, matrix.tolist()) for model, matrix in self.structures]
        return f"CoModel.linear({list(self.names)}, {structures})"


def _weighted_sum(
    parts: Sequence[tuple[ExpandedModel, np.ndarray]], names: tuple[str, ...]
) -> ExpandedModel:
    terms: list[Term] = [replace(t, sill=t.sill * b) for part, b in parts for t in part.terms]
    nugget = np.sum([part.nugget * matrix for part, matrix in parts], axis=0)
    return ExpandedModel(parts[0][0].ndim, merged(terms), nugget, names)


def _pair_matrix(size: int, i: int, j: int) -> np.ndarray:
    matrix = np.zeros((size, size))
    matrix[i, j] = matrix[j, i] = 1.0
    return matrix


def _names(names: list[str]) -> tuple[str, ...]:
    if not names:
        raise DgrfError("A CoModel needs at least one variable.")
    for name in names:
        if not isinstance(name, str) or not name or name in _RESERVED or names.count(name) > 1:
            raise DgrfError(
                f"{checks.show(name)} cannot name a variable; use distinct names other than "
                f"{', '.join(_RESERVED)}."
            )
    return tuple(names)


def _by_pair(what: str, given: ByPair[T], names: tuple[str, ...]) -> dict[tuple[int, int], T]:
    """From {(a, b): value} or rows of (a, b, value) to values by ordered pair of positions."""
    rows = [(*pair, v) for pair, v in given.items()] if isinstance(given, Mapping) else given
    pairs = {}
    for row in rows:
        if not isinstance(row, list | tuple) or len(row) != 3 or row[0] == row[1]:
            raise DgrfError(f"{what} is given by pairs of two names, not {checks.show(row)}.")
        i, j = sorted(names.index(checks.choice("variable", name, names)) for name in row[:2])
        if (i, j) in pairs:
            raise DgrfError(f"{what} is given twice for {names[i]!r} and {names[j]!r}; keep one.")
        pairs[i, j] = row[2]
    return pairs


def _implied_correlation(
    models: Mapping[str, Model], cross_models: Mapping[tuple[int, int], Model]
) -> np.ndarray:
    direct, matrix = list(models.values()), np.eye(len(models))
    for (i, j), model in cross_models.items():
        covariance, first, second = model.variance, direct[i].variance, direct[j].variance
        if not (covariance and first and second):
            raise DgrfError(f"The cross model {model!r} implies no correlation; give correlation=.")
        matrix[i, j] = matrix[j, i] = covariance / np.sqrt(first * second)
    return matrix


def _correlation_matrix(given: Correlation, names: tuple[str, ...]) -> np.ndarray:
    identity = np.eye(len(names))
    if isinstance(given, Mapping):
        pairs = _by_pair("correlation", given, names).items()
        units = (
            checks.number("correlation", v) * _pair_matrix(len(names), *pair) for pair, v in pairs
        )
        given = sum(units, identity)
    elif not isinstance(given, list | tuple) and np.ndim(given) == 0:
        given = identity + checks.number("correlation", given) * (1 - identity)
    matrix = _symmetric("correlation", given, names)
    if np.abs(matrix.diagonal() - 1).max() > 1e-9:
        raise DgrfError(f"correlation must have ones on its diagonal, not {matrix.diagonal()}.")
    _check_definite(matrix, names, "correlation")
    return matrix


def _symmetric(what: str, given: object, names: tuple[str, ...]) -> np.ndarray:
    matrix = checks.floats(what, given)
    if matrix.shape != (len(names),) * 2 or not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise DgrfError(
            f"{what} must be a symmetric {len(names)}×{len(names)} matrix for {', '.join(names)}, "
            f"not {matrix.tolist()}."
        )
    return checks.floats(what, (matrix + matrix.T) / 2)


def _check_definite(matrix: np.ndarray, names: tuple[str, ...], what: str) -> None:
    if matrix.diagonal().min() < 0:
        raise DgrfError(f"There is a negative variance in {what}: {matrix.diagonal().min():g}.")
    if smallest_eigenvalue(matrix) < -1e-9:
        raise crosses.invalid(matrix[None], matrix, names, what)
