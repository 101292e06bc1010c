"""Observations that a field is conditioned to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.values import Value


class Data(Value, kind="data"):
    """Values observed at points of shape (n, d).

    For a `CoModel`, `values` is a dict of arrays with NaN where a variable was not observed.
    `error_variance` is the noise of the measurement: one number or one per datum, or a dict of
    those. Rows with no value or no place are dropped, with a warning, and counted in `dropped`.
    """

    points: np.ndarray
    values: Any
    error_variance: Any
    dropped: int

    def __init__(self, points: Any, values: Any, error_variance: Any = 0.0) -> None:
        points = checks.places("points", points, missing=True)
        several = isinstance(values, Mapping)
        if several and not (values and all(isinstance(name, str) for name in values)):
            raise DgrfError(f"values must have names as its keys, not {checks.show(list(values))}.")
        named = values if several else {"values": values}
        columns = {name: _column(name, column, len(points)) for name, column in named.items()}
        keep = ~np.isnan(points).any(axis=1) & ~np.isnan(list(columns.values())).all(axis=0)
        dropped = int((~keep).sum())
        if dropped == len(points):
            raise DgrfError(f"All {dropped} rows of the data lack a value or a coordinate.")
        if dropped:
            warn(f"Dropped {dropped} of {len(points)} data rows that lack a value or a coordinate.")

        errors: Any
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
            values=kept if several else kept["values"],
            error_variance=errors,
        )
        vars(self)["dropped"] = dropped

    def __len__(self) -> int:
        return len(self.points)

    @property
    def ndim(self) -> int:
        return self.points.shape[1]


def _column(name: str, values: Any, size: int) -> np.ndarray:
    column = np.atleast_1d(checks.floats(name, values, missing=True))
    if column.shape != (size,):
        raise DgrfError(
            f"{name} has shape {column.shape}, but there are {size} points; give one value each."
        )
    return column


def _errors(variance: Any, keep: np.ndarray, observed: np.ndarray) -> float | np.ndarray:
    if np.ndim(variance) == 0:
        return checks.non_negative("error_variance", variance)
    column = np.where(keep & observed, _column("error_variance", variance, keep.size), 0.0)
    if not (column >= 0).all():
        i = np.flatnonzero(~(column >= 0))[0]
        raise DgrfError(f"error_variance must be 0 or more, but is {column[i]} at index {i}.")
    return checks.floats("error_variance", column[keep])
