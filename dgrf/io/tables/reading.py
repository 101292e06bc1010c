"""`read_data`: from columns of one or more tables to observations."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Plain
from dgrf.data import Data
from dgrf.io.tables import arguments
from dgrf.io.tables.arguments import ByVariable
from dgrf.io.tables.formats import Source, open_table
from dgrf.io.tables.missing import blank_codes
from dgrf.io.tables.table import Column, DataTable, plain


class ReadKeywords(TypedDict, total=False):
    """The keywords of `read_data`, written once for its overloads."""

    error_variance: ByVariable
    lower: ByVariable
    upper: ByVariable
    covariates: Column | Sequence[Column] | Mapping[str, Column] | None
    position: ArrayLike | None
    missing: float | Sequence[float] | None
    sheet: str | int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None


@overload
def read_data(
    path: Source | Sequence[Source],
    coords: Column | Sequence[Column] | None = None,
    values: Column = ...,
    **keywords: Unpack[ReadKeywords],
) -> Data[None]: ...
@overload
def read_data(
    path: Source | Sequence[Source],
    coords: Column | Sequence[Column] | None = None,
    values: Sequence[Column] | Mapping[str, Column] = ...,
    **keywords: Unpack[ReadKeywords],
) -> Data[tuple[str, ...]]: ...
def read_data(
    path: Source | Sequence[Source],
    coords: Column | Sequence[Column] | None = None,
    values: Column | Sequence[Column] | Mapping[str, Column] | None = None,
    *,
    error_variance: ByVariable = None,
    lower: ByVariable = None,
    upper: ByVariable = None,
    covariates: Column | Sequence[Column] | Mapping[str, Column] | None = None,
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
        One column, or for several variables a list or a dict ``{variable: column}``. A cell such as
        ``<0.05`` or ``>200`` is an interval.
    error_variance : column, float or dict, optional
        The variance of the measurement error, in the values' units squared, or a dict by
        variable. A whole number is a column's position.
    lower, upper : column, float or dict, optional
        Bounds for the rows that have no value, given like `error_variance`. A float applies only
        to rows that have the other bound: ``lower=0.0`` makes ``<0.05`` the interval 0 to 0.05.
    covariates : column, list of columns, or dict, optional
        The covariates of an `ExternalDrift`, named after their columns or by a dict's keys.
    position : (x, y), or one for each file, optional
        The position of a well whose table has only depths. It gives x and y, and `coords` gives z.
    missing : float or list of floats, optional
        The numbers that mark a missing value. By default, usual codes such as -999 and 1e31 are
        taken as missing, with a warning.
    sheet : str or int, optional
        A workbook's sheet, if the columns' names do not tell.
    delimiter, decimal, encoding : str, optional
        For a file that leaves them in doubt, such as ``";"``, ``","`` and ``"cp1250"``.

    Returns
    -------
    Data
        Rows that lack a coordinate or all values are left out, and counted in its `dropped`.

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
    places = None if coords is None else arguments.as_columns("coords", coords)
    wanted = arguments.as_columns(
        "values", list(values.values()) if isinstance(values, Mapping) else values
    )
    settings = {"error_variance": error_variance, "lower": lower, "upper": upper}
    extras = {key: arguments.as_by_variable(key, given) for key, given in settings.items()}
    extras["covariates"] = arguments.as_covariates(covariates)
    # The settings that are columns, with the error variances last.
    read = {
        (key, name): column
        for key, by_name in reversed(extras.items())
        for name, column in by_name.items()
        if not isinstance(column, float)
    }
    noisy = [column for (key, _), column in read.items() if key == "error_variance"]
    options = arguments.as_options(
        [*(places or ()), *wanted, *read.values()], encoding, delimiter, decimal, sheet
    )
    sources = arguments.as_sources(path)

    parts, limits, headings = [], [], []
    stated: dict[tuple[int, int], str] = {}
    from_header: list[tuple[str, Column]] = []
    for source, well in zip(sources, arguments.as_positions(position, len(sources)), strict=True):
        table = open_table(source, options)
        mine = _default_coords(table, well) if places is None else places
        if len(well) + len(mine) > 3:
            raise DgrfError(
                f"position and coords give {len(well) + len(mine)} coordinates; give 3 at most."
            )
        chosen, own = [*mine, *wanted, *read.values()], len(mine) + len(wanted)
        _check_distinct(table, chosen[:own], noisy)
        lines, part, sides = _numbers(table, chosen, missing, len(mine), len(wanted))
        errors = np.c_[part[:, :own], part[:, len(chosen) - len(noisy) :]]
        _check_errors(table, lines, errors, chosen[:own] + noisy, len(noisy))
        parts.append(np.column_stack([np.broadcast_to(well, (len(part), len(well))), part]))
        limits.append(sides)
        headings.append(_headings(table, chosen))
        _check_alike(table, chosen, headings[-1], stated)
        from_header += [(table.source, column) for column in wanted if table.find(column) is None]
    _check_curves(from_header, len(sources))

    block = np.concatenate(parts).T
    points, observed, others = np.split(block, len(block) - len(read) - np.array([len(wanted), 0]))
    for (key, name), column in zip(read, others, strict=True):
        extras[key][name] = column
    titles = headings[0][len(headings[0]) - len(read) - len(wanted) :]
    names = _variable_names(values, wanted, [title for title, _ in titles])
    return _data(points.T, names, observed, np.concatenate(limits).T, extras)


def _variable_names(values: Plain, wanted: list[Column], titles: list[str]) -> list[str] | None:
    if isinstance(values, Mapping):
        return list(values)
    if not np.ndim(values):
        return None
    names = [
        column if isinstance(column, str) else title or f"column_{column}"
        for column, title in zip(wanted, titles, strict=False)
    ]
    if len(set(names)) < len(names):
        raise DgrfError(f"The columns {wanted} share a name; give values as a dict.")
    return names


def _data(
    points: np.ndarray,
    names: list[str] | None,
    observed: np.ndarray,
    sides: np.ndarray,
    extras: dict[str, dict[str | None, Plain]],
) -> Data:
    """`observed` has a row for each variable. Its `sides` are -1 for <, 1 for >, and else 0."""
    keys, bounds = names or ["values"], np.full((2, *observed.shape), np.nan)
    settings = []
    for side, key in enumerate(("lower", "upper")):
        given = extras[key]
        for name in given.keys() - {None}:
            checks.choice(f"variable in {key}", name, keys)
        if len(keys) > 1 and isinstance(given.get(None), np.ndarray):
            raise DgrfError(f"The data have variables {keys}; give {key} as a dict.")
        for i, name in enumerate(keys):
            setting = given.get(name, given.get(None, np.nan))
            column = np.nan if isinstance(setting, float) else setting
            bounds[side, i] = np.where(sides[i] == 1 - 2 * side, observed[i], column)
            settings += [(side, i, setting)] * isinstance(setting, float)
    for side, i, constant in settings:
        bounds[side, i, np.isnan(bounds[side, i]) & ~np.isnan(bounds[1 - side, i])] = constant
    values, lower, upper = (
        dict(zip(names, rows, strict=True)) if names else rows[0]
        for rows in (np.where(sides, np.nan, observed), *bounds)
    )
    errors: Plain = extras["error_variance"]
    covariates: Plain = extras["covariates"]
    return Data(
        points,
        values,
        errors.get(None, errors or 0.0),
        lower=lower,
        upper=upper,
        covariates=covariates,
    )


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
    chosen = arguments.as_columns("columns", columns)
    options = arguments.as_options(chosen, encoding, delimiter, decimal, sheet)
    table = open_table(path, options)
    lines, values, _ = _numbers(table, chosen, missing, len(chosen))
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
    options = arguments.as_options(expected, encoding, delimiter, decimal, sheet)
    return open_table(path, options).names


def _numbers(
    table: DataTable,
    columns: Sequence[Column],
    missing: ArrayLike | None,
    places: int,
    measured: int = 0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Line numbers, values, and which of the `measured` ones are limits, as `_data` takes them.

    The first `places` columns are coordinates, and the `measured` ones follow them.
    """
    codes = None if missing is None else checks.floats("missing", missing).ravel().tolist()
    positions = [table.find(column) for column in columns]
    if table.indexed:
        _check_index(table, [column for column in columns if not isinstance(column, str)])
    lines, values = table.read([position or 0 for position in positions], places)
    values, sides = values.real, values.imag.astype(np.int8)
    for i, position in enumerate(positions):
        if sides[:, i].any() and not places <= i < places + measured and position is not None:
            raise DgrfError(
                f"{table.where(lines[np.abs(sides[:, i]).argmax()], position)} has a limit with "
                "< or >, which only a measured value may be. Mend it, or leave it empty."
            )
        if position is None:
            values[:, i] = table.constants[plain(columns[i])]

        def where(row: int, position: int | None = position, name: Column = columns[i]) -> str:
            if position is None:
                return f"{table.source}, {name!r} in the header"
            return table.where(lines[row], position)

        blank_codes(values[:, i], codes, where, i < places)
    sums = np.nansum(values[:-1], axis=0)
    is_table = len(values) > 4 and len(columns) > 1  # large enough to rule out chance
    if is_table and sums.all() and np.allclose(sums, values[-1], 1e-6, 0):
        warn(f"{table.source}, {table.row_word} {lines[-1]} looks like totals, but is kept.")
    return lines, values, sides[:, places : places + measured]


def _check_index(table: DataTable, positions: list[int]) -> None:
    if 0 in positions:
        raise DgrfError(
            f"{table.source}: the column at position 0 has no name and only numbers the rows. "
            "Give the columns by name, or count from position 1."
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
    return [
        ("", table.constant_units.get(plain(column), ""))
        if (i := table.find(column)) is None
        else (table.names[i], units[i])
        for column in columns
    ]


def _check_alike(
    table: DataTable,
    columns: list[Column],
    headings: list[tuple[str, str]],
    stated: dict[tuple[int, int], str],
) -> None:
    """`stated` gathers each column's name and unit from the first file that gives one."""
    for i, (column, heading) in enumerate(zip(columns[::-1], headings[::-1], strict=True)):
        for j, new in enumerate(heading):
            if new and plain(old := stated.setdefault((i, j), new)) != plain(new):
                warn(f"{table.source}: column {column!r} has {new!r}, but an earlier file {old!r}.")


def _check_curves(from_header: list[tuple[str, Column]], files: int) -> None:
    """A well that lacks a curve may have a parameter of that name, which is no measurement."""
    counts = Counter(column for _, column in from_header)
    for source, column in from_header:
        if counts[column] < files:
            warn(
                f"{source} has no curve {column!r}, as other files do, so every row gets the "
                "number of that name in its header. Leave the file out if that is not meant."
            )


def _default_coords(table: DataTable, well: np.ndarray) -> list[Column]:
    if table.position is None:
        raise DgrfError(f"{table.source} needs coords=, the names or positions of 1 to 3 columns.")
    if not len(well) and not table.position:
        raise DgrfError(
            f"{table.source} has no X and Y in its header. Give position=(x, y), or "
            f"coords={table.names[0]!r} for data in one dimension."
        )
    vertical = [name for name in table.names[1:] if plain(name).startswith("tvd")]
    if vertical and not plain(table.names[0]).startswith("tvdss"):
        warn(
            f"{table.source}: z is taken from its first curve, {table.names[0]!r}, but it also has "
            f"{', '.join(map(repr, vertical))}. Name the depth that you mean in coords=."
        )
    return [0] if len(well) else [*table.position, 0]
