"""Settings that users give once for all variables, or in a dict by variable."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

from dgrf.core import checks
from dgrf.core.errors import DgrfError

T = TypeVar("T")
U = TypeVar("U")
PerVariable: TypeAlias = T | Mapping[str, T]


def checked(
    what: str, given: PerVariable[T], names: Sequence[str] | None, check: Callable[[T], U]
) -> U | dict[str, U]:
    """The setting `what` in its own form, with `check` applied, and any dict in `names`' order."""
    if not isinstance(given, Mapping):
        return check(given)
    if names is None:
        raise DgrfError(
            f"{what} is given by variable, but there is only one, with no name. Give one {what}, "
            "or name the variables, as a CoModel and a dict of data do."
        )
    for name in given:
        checks.choice(f"variable in {what}", name, names)
    return {name: check(given[name]) for name in names if name in given}


def each(what: str, given: PerVariable[T], names: Sequence[str] | None) -> list[T | None]:
    """The setting of each variable, or None if a dict omits it. No `names` means one variable."""
    setting = checked(what, given, names, lambda value: value)
    if isinstance(setting, dict):
        return [setting.get(name) for name in names or ()]
    return [setting] * (1 if names is None else len(names))
