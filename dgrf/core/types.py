"""The two kinds of value that no narrower type describes."""

from typing import Any, TypeAlias

# A NumPy, CuPy or Dask array. They share an interface, but no base class.
Array: TypeAlias = Any
# What JSON or TOML holds: numbers, text, lists and tables, nested to any depth and not yet checked.
Plain: TypeAlias = Any
