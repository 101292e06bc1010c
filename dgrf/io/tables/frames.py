"""A pandas DataFrame."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dgrf.core.errors import DgrfError
from dgrf.io.tables.numerals import NotANumber, Notation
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

    def numbers(position: int) -> np.ndarray:
        column = columns[position]
        if column.dtype.kind in "iuf":
            values = column.to_numpy(np.float64, na_value=np.nan)
            if not np.isinf(values).any():
                return values
        cells = [_text(value) for value in column.astype(object).where(column.notna(), "")]
        try:
            return Notation.of(cells, options.decimal).parse(cells)
        except NotANumber as error:
            index, problem = error.args
            raise DgrfError(f"{place(_SOURCE, 'row', index, names, position)}: {problem}") from None

    def read_columns(positions: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(len(frame)), np.column_stack([numbers(i) for i in positions])

    return DataTable(_SOURCE, names, read_columns, row_word="row")


def _text(value: object) -> str:
    return f"{value:.17e}" if isinstance(value, float) else str(value)
