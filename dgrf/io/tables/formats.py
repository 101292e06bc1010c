"""Which reader a file needs. Its content decides, as people's extensions say little."""

import os
from typing import TypeAlias

import pandas as pd

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.io.tables import delimited, excel, frames, gslib, las
from dgrf.io.tables.table import DataTable, Options, check_length
from dgrf.io.text import decode, read_bytes

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

# Each has `recognises(content)` and `read(source, content, options)`.
_BINARY_FORMATS = (excel,)
_TEXT_FORMATS = (las, gslib)


def open_table(path: Source, options: Options) -> DataTable:
    if isinstance(path, pd.DataFrame):
        return frames.read(path, options)
    if not isinstance(path, str | os.PathLike):
        raise DgrfError(f"A table is a file's path or a DataFrame, not {checks.show(path)}.")
    source, content = str(path), read_bytes(path)
    for binary in _BINARY_FORMATS:
        if binary.recognises(content):
            return binary.read(source, content, options)
    if options.sheet is not None:
        raise DgrfError(f"{source} is not a workbook, so it has no sheet {options.sheet!r}.")
    text = decode(content, source, options.encoding, options.names)
    del content
    check_length(source, text.count("\n") - 1)
    reader = next((each for each in _TEXT_FORMATS if each.recognises(text)), delimited)
    return reader.read(source, text, options)
