"""Tables as people save them. Each format is one module, listed in `formats.py`."""

from dgrf.io.tables.reading import column_names, read_columns, read_data

__all__ = ["column_names", "read_columns", "read_data"]
