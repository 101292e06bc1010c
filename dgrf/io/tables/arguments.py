"""The arguments of `read_data`, checked and in normal form."""

import numbers
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.io.tables.formats import Source
from dgrf.io.tables.table import Column, Options

# A column or a constant, for all variables or for each.
ByVariable = Column | float | Mapping[str, Column | float] | None


def as_sources(path: Source | Sequence[Source]) -> list[Source]:
    sources = list(path) if isinstance(path, list | tuple) else [path]
    if not sources:
        raise DgrfError("The list of files is empty; check the pattern that it came from.")
    return sources


def as_positions(position: ArrayLike | None, files: int) -> np.ndarray:
    if position is None:
        return np.empty((files, 0))
    wells = np.atleast_2d(checks.floats("position", position))
    if wells.ndim != 2 or len(wells) != files or not 1 <= wells.shape[1] <= 2:
        raise DgrfError(
            f"position must be an (x, y) for each of {files} files, not {checks.show(position)}."
        )
    return wells


def as_columns(what: str, given: object) -> list[Column]:
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    columns = [as_column(what, column) for column in several]
    if not columns:
        raise DgrfError(f"{what} is empty; give the name or position of a column.")
    return columns


def as_column(what: str, column: object) -> Column:
    if isinstance(column, bool) or not isinstance(column, str | numbers.Integral):
        raise DgrfError(f"{what} takes columns by name or position, not {checks.show(column)}.")
    return str(column) if isinstance(column, str) else int(column)


def as_options(
    columns: Sequence[Column],
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    sheet: str | int | None,
) -> Options:
    one_mark = isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'
    if delimiter is not None and not one_mark:
        raise DgrfError(f"delimiter must be one character, not {checks.show(delimiter)}.")
    if decimal is not None:
        checks.choice("decimal mark", decimal, ".,")
    names = tuple(column for column in columns if isinstance(column, str))
    return Options(names, encoding and str(encoding), delimiter, decimal, sheet)


def as_by_variable(what: str, given: ByVariable) -> dict[str | None, Plain]:
    """Columns and constants, under None if they are for all variables."""
    each = given.items() if isinstance(given, Mapping) else [] if given is None else [(None, given)]
    return {name: item if isinstance(item, float) else as_column(what, item) for name, item in each}


def as_covariates(given: object) -> dict[str | None, Plain]:
    if isinstance(given, Mapping):
        return {name: as_column("covariates", column) for name, column in given.items()}
    columns = [] if given is None else as_columns("covariates", given)
    if not all(isinstance(column, str) for column in columns):
        raise DgrfError('Name the covariates, as in covariates={"height": 3}.')
    return {str(column): column for column in columns}
