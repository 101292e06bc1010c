"""Observations that a field is conditioned to."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Generic, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.per_variable import PerVariable
from dgrf.core.values import Value

# Lets a type checker tell data of one variable, `Data[None]`, from those of named ones.
if TYPE_CHECKING:  # Python itself knows `default` only from 3.13
    import typing_extensions

    Names = typing_extensions.TypeVar(
        "Names", bound=tuple[str, ...] | None, default=tuple[str, ...] | None, covariant=True
    )
else:
    Names = TypeVar("Names")


class Data(Generic[Names], Value, kind="data"):
    """Observed values and their places, to condition a field to or to fit a model to.

    Rows with no value or no place are dropped, with a warning, and counted in `dropped`.

    Parameters
    ----------
    points : array of shape (n, d)
        Columns x, y and z, in the domain's coordinates. Dates count in days since 1970.
    values : array of shape (n,), or dict of those
        For several variables, a dict by name, with NaN where one was not observed.
    error_variance : float, array of shape (n,), or dict of those
        The variance of the measurement's noise, in the values' unit squared. A field passes
        through data for which it is 0.

    Examples
    --------
    >>> import dgrf
    >>> data = dgrf.Data([[0, 0], [120, 35]], {"vp": [3100, 3250], "vs": [1700, float("nan")]})
    >>> len(data), data.ndim, list(data.values)
    (2, 2, ['vp', 'vs'])
    """

    points: np.ndarray
    values: np.ndarray | dict[str, np.ndarray]
    error_variance: float | np.ndarray | dict[str, float | np.ndarray]
    dropped: int
    calendar: str | None  # of any dates among the points

    @overload
    def __init__(
        self: "Data[tuple[str, ...]]",
        points: ArrayLike,
        values: Mapping[str, ArrayLike],
        error_variance: PerVariable[ArrayLike] = ...,
    ) -> None: ...
    @overload
    def __init__(
        self: "Data[None]", points: ArrayLike, values: ArrayLike, error_variance: ArrayLike = ...
    ) -> None: ...
    def __init__(
        self,
        points: ArrayLike,
        values: PerVariable[ArrayLike],
        error_variance: PerVariable[ArrayLike] = 0.0,
    ) -> None:
        calendar, points = checks.calendar(points), checks.places("points", points, missing=True)
        named = values if isinstance(values, Mapping) else {"values": values}
        if not (named and all(isinstance(name, str) for name in named)):
            raise DgrfError(f"values must have names as its keys, not {checks.show(list(named))}.")
        columns = {name: _column(name, column, len(points)) for name, column in named.items()}
        keep = ~np.isnan(points).any(axis=1) & ~np.isnan(list(columns.values())).all(axis=0)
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
                name: _errors(error_variance.get(name, 0.0), keep, ~np.isnan(column))
                for name, column in columns.items()
            }
        else:
            errors = _errors(error_variance, keep, keep)
        kept = {name: checks.floats(name, c[keep], missing=True) for name, c in columns.items()}
        self.define(
            points=checks.floats("points", points[keep]),
            values=kept if isinstance(values, Mapping) else kept["values"],
            error_variance=errors,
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


def _column(name: str, values: ArrayLike, size: int) -> np.ndarray:
    column = np.atleast_1d(checks.floats(name, values, missing=True))
    if column.shape != (size,):
        raise DgrfError(
            f"{name} has shape {column.shape}, but there are {size} points; give one value each."
        )
    return column


def _errors(variance: ArrayLike, keep: np.ndarray, observed: np.ndarray) -> float | np.ndarray:
    if np.ndim(variance) == 0:
        return checks.non_negative("error_variance", variance)
    column = np.where(keep & observed, _column("error_variance", variance, keep.size), 0.0)
    if not (column >= 0).all():
        i = np.flatnonzero(~(column >= 0))[0]
        raise DgrfError(f"error_variance must be 0 or more, but is {column[i]} at index {i}.")
    return checks.floats("error_variance", column[keep])
