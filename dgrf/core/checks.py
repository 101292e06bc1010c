"""Checks of users' arguments. Each returns the value in its normal form, or names the fault."""

import datetime
import difflib
import importlib
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import TypeVar

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.core.types import Array, Plain

T = TypeVar("T")


def number(name: str, value: object) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise DgrfError(f"{name} must be a finite number, not {show(value)}.")
    return float(value)


def positive(name: str, value: object) -> float:
    if (checked := number(name, value)) <= 0:
        raise DgrfError(f"{name} must be greater than 0, not {show(value)}.")
    return checked


def non_negative(name: str, value: object) -> float:
    if (checked := number(name, value)) < 0:
        raise DgrfError(f"{name} must be 0 or more, not {show(value)}.")
    return checked


def share(name: str, value: object) -> float:
    if not 0 < (checked := number(name, value)) < 1:
        raise DgrfError(f"{name} must lie between 0 and 1, not {show(value)}.")
    return checked


def count(name: str, value: Plain, least: int = 1, most: float = math.inf) -> int:
    """A whole number in a range. 1e4 counts as one."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise DgrfError(f"{name} must be a whole number {span}, not {show(value)}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise DgrfError(f"{name} must be true or false, not {show(value)}.")
    return bool(value)


def per_axis(name: str, value: Plain, check: Callable[[str, Plain], T]) -> T | tuple[T, ...]:
    """One value, or a tuple of one for each of up to three axes."""
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return check(name, value)
    if not 1 <= len(value) <= 3:
        raise DgrfError(f"{name} takes one value, or one per axis for 1 to 3 axes: {show(value)}.")
    return tuple(check(name, item) for item in value)


def choice(name: str, value: object, options: Iterable[str]) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise DgrfError(f"Unknown {name} {show(value)}. {suggest(value, options)}")
    return value


def suggest(word: object, options: Iterable[str]) -> str:
    """A sentence that suggests the nearest of `options`, or else lists them all."""
    by_case = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(word).lower(), by_case, n=1)
    if nearest:
        return f"Did you mean {by_case[nearest[0]]!r}?"
    return f"Choose from {', '.join(map(repr, by_case.values()))}."


def floats(name: str, value: Array, *, missing: bool = False) -> np.ndarray:
    """A private, read-only float64 copy. NaN passes only if `missing`; masked values are NaN.

    Dates and durations count in `days`.
    """
    try:
        value = days(value)
        if np.iscomplexobj(value):
            raise TypeError
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise DgrfError(f"{name} must be an array of real numbers, not {show(value)}.") from None
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        where = tuple(int(i) for i in np.argwhere(bad)[0])
        raise DgrfError(f"{name} holds {array[where]} at index {list(where)}; remove or mend it.")
    array.flags.writeable = False
    return array


def days(value: object) -> Array:
    """`value` with durations in days, dates in days since 1970-01-01 UTC, and NaT as NaN.

    It takes the times of NumPy, pandas, cftime and `datetime`: alone, or in arrays, tables and
    lists, also among numbers. Anything else comes back as it is, for the next check to judge.
    """
    if isinstance(value, list | tuple):
        numeric = set(map(type, value)) <= {int, float}
        return value if numeric else [days(item) for item in value]
    if isinstance(value, datetime.date | datetime.timedelta) or _is_cftime(value):
        return _days_of_object(value)
    if not _may_hold_times(value):
        return value
    array = np.asanyarray(value)
    if array.dtype.kind == "O":
        return days(array.tolist())
    if array.dtype.kind not in "mM":
        return value
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in "YM":
        array = array.astype("m8[s]")  # the mean Gregorian year and month
    # Whole days first, so that one instant gives one number in every unit.
    whole = array.astype(f"{array.dtype.kind}8[D]")
    return whole.astype(np.int64) + (array - whole) / np.timedelta64(1, "D")


def calendar(value: object) -> str | None:
    """The CF name of the calendar of any dates among the first items of `value`."""
    if isinstance(value, list | tuple):
        return next(filter(None, map(calendar, value[:3])), None)
    if _is_cftime(value):
        name = str(value.calendar)  # type: ignore[attr-defined]
        return "standard" if "gregorian" in name else name
    if isinstance(value, datetime.date | np.datetime64):
        return "standard"
    if not _may_hold_times(value) or isinstance(value, np.generic):
        return None
    return calendar(list(np.asarray(value).flat[:3]))


def _is_cftime(value: object) -> bool:
    return type(value).__module__.startswith("cftime")


def _may_hold_times(value: object) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", "O")  # a DataFrame has no one dtype
    return hasattr(value, "__array__") and kind in "mMO"


def _days_of_object(value: Plain) -> float:
    if value != value:  # pandas' NaT
        return math.nan
    if hasattr(value, "to_numpy"):  # pandas, which keeps nanoseconds
        return float(days(value.to_numpy()))
    if _is_cftime(value):  # counted in its own calendar
        value -= value.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    elif getattr(value, "tzinfo", None):
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    is_date = isinstance(value, datetime.date)
    return float(days(np.datetime64(value) if is_date else np.timedelta64(value)))


def places(name: str, value: Array, *, missing: bool = False) -> np.ndarray:
    """Coordinates of shape (n, d). A flat array is n places in one dimension."""
    array = floats(name, value, missing=missing)
    if array.ndim == 1:
        array = array[:, None]
    check_places_shape(name, array.shape)
    return array


def check_places_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or not 1 <= shape[1] <= 3 or not shape[0] >= 1:
        hint = " Transpose it." if len(shape) == 2 and 1 <= shape[0] <= 3 < shape[1] else ""
        raise DgrfError(f"{name} must have shape (n, d), n > 0 and d of 1 to 3, not {shape}.{hint}")


def installed(module: str, extra: str, purpose: str) -> ModuleType:
    """An optional dependency, imported. The error says which of dgrf's extras brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DgrfError(f"{purpose} needs {module}: pip install 'dgrf[{extra}]'.") from None


def show(value: object) -> str:
    """A value as a message quotes it: short, and on one line."""
    return " ".join(reprlib.repr(value.item() if isinstance(value, np.generic) else value).split())
