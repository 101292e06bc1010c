"""`read_data`: from columns of one or more tables to observations."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Plain
from dgrf.data import Data
from dgrf.io.tables.formats import Source, open_table
from dgrf.io.tables.missing import blank_codes
from dgrf.io.tables.table import Column, DataTable, Options, plain


@overload
def read_data(
    path: Source | Sequence[Source],
    coords: Column | Sequence[Column] | None = None,
    values: Column = ...,
    *,
    error_variance: Column | float | Mapping[str, Column | float] | None = None,
    position: ArrayLike | None = None,
    missing: float | Sequence[float] | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data[None]: ...
@overload
def read_data(
    path: Source | Sequence[Source],
    coords: Column | Sequence[Column] | None = None,
    values: Sequence[Column] | Mapping[str, Column] = ...,
    *,
    error_variance: Column | float | Mapping[str, Column | float] | None = None,
    position: ArrayLike | None = None,
    missing: float | Sequence[float] | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data[tuple[str, ...]]: ...
def read_data(
    path: Source | Sequence[Source],
    coords: Column | Sequence[Column] | None = None,
    values: Column | Sequence[Column] | Mapping[str, Column] | None = None,
    *,
    error_variance: Column | float | Mapping[str, Column | float] | None = None,
    position: ArrayLike | None = None,
    missing: float | Sequence[float] | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read observations from a text table, a GSLIB, Excel or LAS file, or a DataFrame.

    Columns are given by name, in any letter case, or by position from 0. Units are not converted.
    Dates among the coordinates count in days since 1970-01-01.

    Parameters
    ----------
    path : path, DataFrame, or a list of them
        The content decides the format. The rows of several tables are joined.
    coords : column or list of columns
        The columns of (x, y, z). For a LAS file they default to the well's position and depth.
    values : column, list of columns, or dict
        One column, or for several variables a list or a dict ``{variable: column}``.
    error_variance : column, float or dict, optional
        The variance of the measurement error, in the values' units squared, or a dict of those by
        variable. A whole number is a column's position.
    position : (x, y), or one for each file, optional
        A well's position, which goes before `coords`.
    missing : float or list of floats, optional
        The numbers that mean no value. By default -999, 1e31 and their kin do, with a warning.
    sheet : str or int, optional
        A workbook's sheet, if the columns' names do not tell.
    delimiter, decimal, encoding : str, optional
        For a file that leaves them in doubt, such as ``";"``, ``","`` and ``"cp1250"``.

    Returns
    -------
    Data
        Without the rows that lack a coordinate or all values, which its `dropped` counts.

    Examples
    --------
    >>> import dgrf
    >>> import pandas as pd
    >>> wells = pd.DataFrame({"X": [10, 40], "Y": [5, 25], "Porosity (v/v)": [0.21, 0.17]})
    >>> data = dgrf.read_data(wells, coords=["x", "y"], values="porosity")
    >>> data.points.tolist(), data.values.tolist()
    ([[10.0, 5.0], [40.0, 25.0]], [0.21, 0.17])
    """
    if values is None:
        raise DgrfError("read_data needs values=, the name or position of a column.")
    places = None if coords is None else _columns("coords", coords)
    wanted = _columns("values", list(values.values()) if isinstance(values, Mapping) else values)
    by_variable = error_variance if isinstance(error_variance, Mapping) else {None: error_variance}
    errors: dict[str | None, Plain] = dict(by_variable.items())
    noisy = {
        name: _column("error_variance", column)
        for name, column in errors.items()
        if column is not None and not isinstance(column, float)
    }
    columns = [*(places or ()), *wanted, *noisy.values()]
    options = _options(columns, encoding, delimiter, decimal, sheet)
    sources = _sources(path)

    parts, headings = [], []
    for source, well in zip(sources, _positions(position, len(sources)), strict=True):
        table = open_table(source, options)
        mine = _default_coords(table, well) if places is None else places
        if len(well) + len(mine) > 3:
            raise DgrfError(
                f"position and coords give {len(well) + len(mine)} coordinates; give 3 at most."
            )
        chosen = [*mine, *wanted, *noisy.values()]
        _check_distinct(table, [*mine, *wanted], list(noisy.values()))
        lines, part = _numbers(table, chosen, missing, len(mine))
        _check_errors(table, lines, part, chosen, len(noisy))
        parts.append(np.column_stack([np.broadcast_to(well, (len(part), len(well))), part]))
        headings.append(_headings(table, chosen))
        _check_alike(table, chosen, headings[0], headings[-1])

    block = np.concatenate(parts).T
    ndim = len(block) - len(wanted) - len(noisy)
    observed, noise = np.split(block[ndim:], [len(wanted)])
    errors |= dict(zip(noisy, noise, strict=True))
    variance = errors.get(None, errors)
    named: np.ndarray | dict[str, np.ndarray] = observed[0]
    if isinstance(values, Mapping):
        named = dict(zip(values, observed, strict=True))
    elif np.ndim(values):
        titles = headings[0][len(headings[0]) - len(noisy) - len(wanted) :]
        keys = (
            column if isinstance(column, str) else title or f"column_{column}"
            for column, (title, _) in zip(wanted, titles, strict=False)
        )
        named = dict(zip(keys, observed, strict=True))
        if len(named) < len(wanted):
            raise DgrfError(f"The columns {wanted} share a name; give values as a dict.")
    return Data(block[:ndim].T, named, 0.0 if variance is None else variance)


def read_columns(
    path: Source,
    columns: Column | Sequence[Column],
    *,
    complete: bool = False,
    missing: float | Sequence[float] | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> np.ndarray:
    """Some columns as an array (rows, columns) with NaN where there is no value.

    If they must be `complete`, a cell without a value is refused.
    """
    chosen = _columns("columns", columns)
    options = _options(chosen, encoding, delimiter, decimal, sheet)
    table = open_table(path, options)
    lines, values = _numbers(table, chosen, missing, len(chosen))
    if complete and np.isnan(values).any():
        row, i = np.argwhere(np.isnan(values))[0]
        raise DgrfError(
            f"{table.where(lines[row], table.find(chosen[i]) or 0)} has no value. Fill it in, or "
            "remove the row."
        )
    return values


def column_names(
    path: Source,
    expected: Sequence[str] = (),
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[str]:
    """A table's names, empty where a column has none. `expected` ones help to find the header."""
    return open_table(path, _options(expected, encoding, delimiter, decimal, sheet)).names


def _numbers(
    table: DataTable, columns: Sequence[Column], missing: ArrayLike | None, places: int
) -> tuple[np.ndarray, np.ndarray]:
    """Line numbers and values. The first `places` columns are coordinates."""
    codes = None if missing is None else checks.floats("missing", missing).ravel().tolist()
    positions = [table.find(column) for column in columns]
    if table.indexed:
        _check_index(table, [column for column in columns if not isinstance(column, str)])
    lines, values = table.read([position or 0 for position in positions], places)
    for i, position in enumerate(positions):
        if position is None:
            values[:, i] = table.constants[plain(columns[i])]

        def where(row: int, position: int | None = position, name: Column = columns[i]) -> str:
            if position is None:
                return f"{table.source}, {name!r} in the header"
            return table.where(lines[row], position)

        blank_codes(values[:, i], codes, where, i < places)
    sums = np.nansum(values[:-1], axis=0)
    if (
        len(values) > 4
        and len(columns) > 1
        and np.allclose(sums, values[-1], 1e-6, 0)
        and sums.all()
    ):
        warn(f"{table.source}, {table.row_word} {lines[-1]} is kept, yet looks like totals.")
    return lines, values


def _check_index(table: DataTable, positions: list[int]) -> None:
    if 0 in positions:
        raise DgrfError(
            f"{table.source}: the column at position 0 has no name and only numbers the rows. "
            "Give the columns by name, or count that one too."
        )
    if positions:
        names = ", ".join(repr(table.names[i]) for i in positions)
        warn(f"{table.source} starts with row numbers, so positions {positions} are {names}.")


def _check_distinct(table: DataTable, columns: list[Column], errors: list[Column]) -> None:
    found = [table.find(column) for column in columns]
    for i, column in enumerate([*columns, *errors]):
        if table.find(column) is not None and table.find(column) in found[:i]:
            remedy = "a constant variance is a float" if column in errors else "check them"
            raise DgrfError(f"{table.source}: column {column!r} is asked for twice; {remedy}.")


def _check_errors(
    table: DataTable, lines: np.ndarray, values: np.ndarray, columns: list[Column], count: int
) -> None:
    for i in range(len(columns) - count, len(columns)):
        wrong = values[:, i] < 0
        if count == 1 and not np.isnan(values[:, :i]).all(axis=0).any():
            wrong |= np.isnan(values[:, i]) & ~np.isnan(values[:, :i]).any(axis=1)
        if wrong.any():
            row = wrong.argmax()
            raise DgrfError(
                f"{table.where(lines[row], table.find(columns[i]) or 0)}: an error variance must "
                f"be 0 or more, not {values[row, i]:g}."
            )


def _headings(table: DataTable, columns: list[Column]) -> list[tuple[str, str]]:
    """Each column's name and unit, empty where the table gives none."""
    units = table.units or [""] * len(table.names)
    found = map(table.find, columns)
    return [("", "") if i is None else (table.names[i], units[i]) for i in found]


def _check_alike(
    table: DataTable,
    columns: list[Column],
    first: list[tuple[str, str]],
    mine: list[tuple[str, str]],
) -> None:
    for column, before, now in zip(columns[::-1], first[::-1], mine[::-1], strict=False):
        for old, new in zip(before, now, strict=True):
            if old and new and plain(old) != plain(new):
                warn(f"{table.source}: column {column!r} has {new!r}, but the first file {old!r}.")


def _default_coords(table: DataTable, well: np.ndarray) -> list[Column]:
    if table.position is None:
        raise DgrfError(f"{table.source} needs coords=, the names or positions of 1 to 3 columns.")
    if not len(well) and not table.position:
        raise DgrfError(
            f"{table.source} has no X and Y in its header. Give position=(x, y), or "
            f"coords={table.names[0]!r} for data in one dimension."
        )
    return [0] if len(well) else [*table.position, 0]


def _sources(path: Source | Sequence[Source]) -> list[Source]:
    sources = list(path) if isinstance(path, list | tuple) else [path]
    if not sources:
        raise DgrfError("The list of files is empty; check the pattern that it came from.")
    return sources


def _positions(position: ArrayLike | None, files: int) -> np.ndarray:
    if position is None:
        return np.empty((files, 0))
    wells = np.atleast_2d(checks.floats("position", position))
    if wells.ndim != 2 or len(wells) != files or not 1 <= wells.shape[1] <= 2:
        raise DgrfError(
            f"position must be an (x, y) for each of {files} files, not {checks.show(position)}."
        )
    return wells


def _columns(what: str, given: object) -> list[Column]:
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    columns = [_column(what, column) for column in several]
    if not columns:
        raise DgrfError(f"{what} is empty; give the name or position of a column.")
    return columns


def _column(what: str, column: object) -> Column:
    if isinstance(column, bool) or not isinstance(column, str | numbers.Integral):
        raise DgrfError(f"{what} takes columns by name or position, not {checks.show(column)}.")
    return str(column) if isinstance(column, str) else int(column)


def _options(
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
