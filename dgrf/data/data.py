"""Observations that a field is conditioned to."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Generic, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.per_variable import PerVariable
from dgrf.core.values import Value
from dgrf.data.observations import Observations, stand_ins

# Lets a type checker tell data of one variable, `Data[None]`, from data of named variables.
if TYPE_CHECKING:  # Python itself knows `default` only from 3.13
    import typing_extensions

    Names = typing_extensions.TypeVar(
        "Names", bound=tuple[str, ...] | None, default=tuple[str, ...] | None, covariant=True
    )
else:
    Names = TypeVar("Names")


class Data(Generic[Names], Value, kind="data"):
    """Observed values and their places, to condition a field to or to fit a model to.

    Rows with no place, or with neither a value nor a bound, are dropped, with a warning, and
    counted in `dropped`.

    Parameters
    ----------
    points : array of shape (n, d)
        Columns x, y and z, in the domain's coordinates. Dates count in days since 1970.
    values : array of shape (n,), or dict of arrays
        For several variables, a dict by name, with NaN where one was not observed.
    error_variance : float, array of shape (n,), or dict by variable
        The variance of the measurement's noise, in the values' unit squared. A field passes
        through the data whose error variance is 0.
    lower, upper : float, array of shape (n,), or dict by variable, optional
        Bounds on a value that is NaN, such as one below a detection limit, in the values' unit.
        NaN or infinity means no bound. Bounds on a row that has a value are ignored.
    covariates : dict of arrays of shape (n,), optional
        Other quantities at the same places, by the names that an `ExternalDrift` gives them.

    Examples
    --------
    >>> import dgrf
    >>> data = dgrf.Data([[0, 0], [120, 35]], {"vp": [3100, 3250], "vs": [1700, float("nan")]})
    >>> len(data), data.ndim, list(data.values)
    (2, 2, ['vp', 'vs'])
    >>> dgrf.Data([0, 10], [0.3, float("nan")], upper=0.05).upper.tolist()
    [nan, 0.05]
    """

    points: np.ndarray
    values: np.ndarray | dict[str, np.ndarray]
    error_variance: float | np.ndarray | dict[str, float | np.ndarray]
    lower: np.ndarray | dict[str, np.ndarray] | None  # NaN in rows that have a value
    upper: np.ndarray | dict[str, np.ndarray] | None
    covariates: dict[str, np.ndarray] | None
    dropped: int
    calendar: str | None  # of any dates among the points

    @overload
    def __init__(
        self: "Data[tuple[str, ...]]",
        points: ArrayLike,
        values: Mapping[str, ArrayLike],
        error_variance: PerVariable[ArrayLike] = ...,
        *,
        lower: PerVariable[ArrayLike] | None = ...,
        upper: PerVariable[ArrayLike] | None = ...,
        covariates: Mapping[str, ArrayLike] | None = ...,
    ) -> None: ...
    @overload
    def __init__(
        self: "Data[None]",
        points: ArrayLike,
        values: ArrayLike,
        error_variance: ArrayLike = ...,
        *,
        lower: ArrayLike | None = ...,
        upper: ArrayLike | None = ...,
        covariates: Mapping[str, ArrayLike] | None = ...,
    ) -> None: ...
    def __init__(
        self,
        points: ArrayLike,
        values: PerVariable[ArrayLike],
        error_variance: PerVariable[ArrayLike] = 0.0,
        *,
        lower: PerVariable[ArrayLike] | None = None,
        upper: PerVariable[ArrayLike] | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        calendar, points = checks.calendar(points), checks.places("points", points, missing=True)
        named = values if isinstance(values, Mapping) else {"values": values}
        if not (named and all(isinstance(name, str) for name in named)):
            raise DgrfError(f"values must have names as its keys, not {checks.show(list(named))}.")
        columns = {name: _column(name, column, len(points)) for name, column in named.items()}
        lows, highs = _bounds("lower", lower, columns), _bounds("upper", upper, columns)
        seen: dict[str, np.ndarray] = {}
        for name, column in columns.items():
            columns[name], lows[name], highs[name] = _checked(column, lows[name], highs[name])
            seen[name] = ~np.isnan(np.fmax(columns[name], np.fmax(lows[name], highs[name])))
        keep = ~np.isnan(points).any(axis=1) & np.any(list(seen.values()), axis=0)
        dropped = int((~keep).sum())
        if dropped == len(points):
            raise DgrfError(f"All {dropped} rows of the data lack a value or a coordinate.")
        if dropped:
            warn(f"Dropped {dropped} of {len(points)} data rows that lack a value or a coordinate.")

        errors: object
        if isinstance(error_variance, Mapping):
            for name in error_variance:
                checks.choice("variable in error_variance", name, columns)
            errors = {
                name: _errors(error_variance.get(name, 0.0), keep, seen[name]) for name in columns
            }
        else:
            errors = _errors(error_variance, keep, keep)

        def kept(by_name: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: checks.floats(name, c[keep], missing=True) for name, c in by_name.items()}

        def shaped(by_name: dict[str, np.ndarray]) -> PerVariable[np.ndarray] | None:
            if all(np.isnan(column[keep]).all() for column in by_name.values()):
                return None
            return kept(by_name) if isinstance(values, Mapping) else kept(by_name)["values"]

        self.define(
            points=checks.floats("points", points[keep]),
            values=kept(columns) if isinstance(values, Mapping) else kept(columns)["values"],
            error_variance=errors,
            lower=shaped(lows),
            upper=shaped(highs),
            covariates=kept(_covariates(covariates, len(points))) or None,
        )
        vars(self).update(dropped=dropped, calendar=calendar)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def names(self) -> Names:
        """The variables' names, or None for a single unnamed one."""
        return cast(Names, tuple(self.values) if isinstance(self.values, dict) else None)

    @property
    def ndim(self) -> int:
        """The number of coordinates of a place."""
        return self.points.shape[1]

    def observations(self, name: str | None = None, variable: int = 0) -> Observations:
        """The rows in which the variable `name` has a value or a bound, numbered `variable`.

        Examples
        --------
        >>> import dgrf
        >>> dgrf.Data([0, 5], {"a": [1, 2], "b": [float("nan"), 3]}).observations("b").rows.tolist()
        [1]
        """

        def column(setting: PerVariable[ArrayLike] | None, default: float) -> np.ndarray:
            own = setting.get(name or "values") if isinstance(setting, Mapping) else setting
            return np.broadcast_to(default if own is None else own, len(self))

        values, errors = column(self.values, np.nan), column(self.error_variance, 0.0)
        bounds = np.c_[column(self.lower, np.nan), column(self.upper, np.nan)]
        bounded = ~np.isnan(bounds).all(axis=1)
        bounds = np.where(np.isnan(bounds) & bounded[:, None], [-np.inf, np.inf], bounds)
        values = np.where(bounded, stand_ins(bounds), values)
        numbers, rows = np.full(len(self), variable), np.arange(len(self))
        return Observations(self.points, numbers, values, errors, rows, bounds)[~np.isnan(values)]


def _column(name: str, values: ArrayLike, size: int) -> np.ndarray:
    column = np.atleast_1d(checks.floats(name, values, missing=True))
    if column.shape != (size,):
        raise DgrfError(
            f"{name} has shape {column.shape}, but there are {size} points; give one value each."
        )
    return column


def _bounds(
    side: str, given: PerVariable[ArrayLike] | None, columns: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Each variable's bounds on one side, with NaN where it has none or has a value."""
    if not isinstance(given, Mapping):
        if given is not None and len(columns) > 1:
            raise DgrfError(f"The data have variables {list(columns)}; give {side} as a dict.")
        given = {} if given is None else dict.fromkeys(columns, given)
    for name in given:
        checks.choice(f"variable in {side}", name, columns)
    bounds, open_end = {}, -np.inf if side == "lower" else np.inf
    for name, values in columns.items():
        own: np.ndarray = np.ma.asarray(given.get(name, np.nan))
        own = np.ma.masked_where(own == open_end, own)
        column = _column(side, own, len(values) if own.ndim else 1)
        bounds[name] = np.where(np.isnan(values), column, np.nan)
    return bounds


def _checked(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
    """The three columns, with equal bounds turned into a value."""
    if (crossed := np.flatnonzero(lower > upper)).size:
        i = crossed[0]
        raise DgrfError(
            f"lower is {lower[i]:g} at index {i}, above upper, {upper[i]:g}; swap them."
        )
    equal = lower == upper
    return [np.where(equal, lower, values), *np.where(equal, np.nan, [lower, upper])]


def _covariates(given: Mapping[str, ArrayLike] | None, size: int) -> dict[str, np.ndarray]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise DgrfError(f"covariates must be a dict of columns by name, not {checks.show(given)}.")
    return {name: _column(name, column, size) for name, column in given.items()}


def _errors(variance: ArrayLike, keep: np.ndarray, observed: np.ndarray) -> float | np.ndarray:
    if np.ndim(variance) == 0:
        return checks.non_negative("error_variance", variance)
    column = np.where(keep & observed, _column("error_variance", variance, keep.size), 0.0)
    if not (column >= 0).all():
        i = np.flatnonzero(~(column >= 0))[0]
        raise DgrfError(f"error_variance must be 0 or more, but is {column[i]} at index {i}.")
    return checks.floats("error_variance", column[keep])
