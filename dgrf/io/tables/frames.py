"""A pandas DataFrame."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.io.tables.dates import DateNotation
from dgrf.io.tables.numerals import NotANumber, Notation, as_cell
from dgrf.io.tables.table import DataTable, Options, place

_SOURCE = "The DataFrame"


def read(frame: pd.DataFrame, options: Options) -> DataTable:
    if not len(frame):
        raise DgrfError(f"{_SOURCE} has no rows.")
    # A named index, such as a log's depth, follows the columns and so leaves their positions alone.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    columns += [frame.index.get_level_values(name).to_series() for name in levels]
    names = [str(name) for name in (*frame.columns, *levels)]

    def numbers(position: int, is_place: bool) -> np.ndarray:
        column = columns[position]
        if column.dtype.kind in "iuf":
            values = column.to_numpy(np.float64, na_value=np.nan)
            if not np.isinf(values).any():
                return values
        # Dates and durations, of pandas, NumPy, cftime or datetime.
        known = column.notna().to_numpy()
        if is_place and (column.dtype.kind in "mM" or all(map(_is_time, column[known]))):
            values = np.full(len(column), np.nan)
            values[known] = checks.days(column[known])
            return values
        cells = [as_cell(value) for value in column.astype(object).where(column.notna(), "")]
        dates = DateNotation.of(cells) if is_place else None
        try:
            return (dates or Notation.of(cells, options.decimal)).parse(cells)
        except NotANumber as error:
            index, problem = error.args
            raise DgrfError(f"{place(_SOURCE, 'row', index, names, position)}: {problem}") from None

    def read_columns(positions: Sequence[int], places: int) -> tuple[np.ndarray, np.ndarray]:
        parts = [numbers(position, i < places) for i, position in enumerate(positions)]
        return np.arange(len(frame)), np.column_stack(parts)

    return DataTable(_SOURCE, names, read_columns, row_word="row")


def _is_time(value: object) -> bool:
    return checks.days(value) is not value
