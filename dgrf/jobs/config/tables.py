"""The tables of a job file: their keys, their kinds, and where in the file a fault lies."""

import inspect
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

from dgrf.core import checks, values
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain

TomlTable = dict[str, Plain]

# In the order in which a job is printed.
TOP_KEYS = (
    *("output", "storage_options", "task", "seed", "realizations", "method", "mean", "cokriging"),
    *("dtype", "chunks", "stored_chunks", "device", "rescale", "units", "coordinate_units", "crs"),
    *("picture", "grid", "points", "mesh", "layers", "sphere", "mask", "sweep", "model", "fit"),
    *("data", "transform", "summary", "export"),
)
_DEEPEST = 16  # far more than any job nests, and far less than overflows the stack
# Quoted text, or an unusual space outside it.
_PARTS = re.compile(r""""(?:[^"\\]|\\.)*+"?|'[^']*'?|[\xa0\u2000-\u200b\u202f\u3000]""")
_SYNTAX_HINTS = {
    "[“”„‘’]": 'Use straight quotes: "text".',
    r'"[^"]*\\': "Write paths with /, or in single quotes.",
    r"=\s*[-+]?\d+,\d+\s*(#|$)": "Write decimals with a point, and lists in [brackets].",
    r"=\s*\(": "Write lists in [brackets].",
    r"=\s*(True|False)": "Write true and false in lower case.",
    r"[^\d]\.\d|\d\.(\D|$)": "Write a digit on each side of a decimal point.",
    r"=\s*[A-Za-z]": 'Put text in "quotes".',
}


def parse(text: str) -> TomlTable:
    """TOML, with errors that quote the line."""
    lines = [_PARTS.sub(_with_plain_spaces, line) for line in text.split("\n")]
    try:
        document = tomllib.loads("\n".join(lines))
    except (RecursionError, ValueError) as error:
        if not (place := re.search(r"at line (\d+), column (\d+)", str(error))):
            raise DgrfError(f"This is not valid TOML: {error}.") from None
        line = lines[int(place[1]) - 1]
        hint = next((h for pattern, h in _SYNTAX_HINTS.items() if re.search(pattern, line)), "")
        reason = str(error).rpartition(" (at")[0]
        raise DgrfError(f"Line {place[1]}, {line[:80]!r}, is not TOML: {reason}. {hint}") from None
    _check_depth(document, _DEEPEST)
    return document


def _with_plain_spaces(part: re.Match[str]) -> str:
    """Text pasted from a web page has spaces that look like any other, but are not TOML's."""
    return part[0] if part[0][0] in "\"'" else " "


def _check_depth(value: Plain, left: int) -> None:
    if not left:
        raise DgrfError(f"Tables and lists are nested more than {_DEEPEST} deep; flatten them.")
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, dict | list):
            _check_depth(item, left - 1)


class _PlacedError(DgrfError):
    def __init__(self, place: str, fault: str) -> None:
        super().__init__(place, fault)

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


@contextmanager
def at(key: str | int) -> Iterator[None]:
    """Start the message of any error with the key, so that `a` around `b` reads "a.b: ..."."""
    try:
        yield
    except _PlacedError as error:
        raise _PlacedError(f"{key}.{error.args[0]}", error.args[1]) from error.__cause__
    except DgrfError as error:
        raise _PlacedError(str(key), str(error)) from error
    except (TypeError, ValueError, OverflowError) as error:
        # A file can put a date or a table where Python callers would never think to.
        raise _PlacedError(str(key), f"A value has the wrong form ({error}).") from error


def table(value: object) -> TomlTable:
    if not isinstance(value, Mapping):
        raise DgrfError(f"This must be a table of keys and values, not {checks.show(value)}.")
    return dict(value)


def text(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise DgrfError(f'{name} must be text in "quotes", not {checks.show(value)}.')
    return value.strip()


def listed(value: Plain) -> list[Plain]:
    """What may be given once, as `[name]`, or several times, as `[[name]]`."""
    return value if isinstance(value, list) else [value]


def named(what: str, word: object, options: Iterable[str]) -> str:
    """The option that `word` spells, in any letter case and with any spaces or dashes."""
    options = list(options)
    spellings = {_plain(option): option for option in options}
    if isinstance(word, str) and word not in options:
        word = spellings.get(_plain(word), word)
    return checks.choice(what, word, options)


def _plain(word: str) -> str:
    return re.sub(r"[\s_-]", "", word.casefold()).replace("á", "a").replace("é", "e")


def keyed(value: object, keys: Iterable[str], needed: Iterable[str] = ()) -> TomlTable:
    """A table with its keys spelt as in `keys`."""
    keys, result = list(keys), {}
    for word, item in table(value).items():
        if word in TOP_KEYS and word not in keys:
            raise DgrfError(
                f"{word!r} is not a key here; it belongs at the top, before the first [table]."
            )
        if (key := named("key", word, keys)) in result:
            raise DgrfError(f"{key!r} is given twice; keep one.")
        result[key] = item
    for key in needed:
        if key not in result:
            raise DgrfError(f"{key!r} is missing; give it a value.")
    return result


def parameters(function: Callable[..., object], *without: str) -> list[str]:
    """The keys of a table that stands for a call."""
    found = inspect.signature(function).parameters.values()
    return [p.name for p in found if p.name not in without and p.kind is not p.VAR_KEYWORD]


def has_kind(value: object) -> bool:
    return isinstance(value, Mapping) and any(
        _plain(key) == "kind" and not isinstance(item, dict | list) for key, item in value.items()
    )


def split_kind(
    value: object, base: type[values.Value], *more: str
) -> tuple[type[values.Value], TomlTable]:
    """The class that a table's `kind` names, and its other keys. A kind alone may be plain text."""
    known = values.kinds(base)
    given = {"kind": value} if isinstance(value, str) else table(value)
    key = next((key for key in given if _plain(key) == "kind"), None)
    if key is None:
        raise DgrfError(f"'kind' is missing. {checks.suggest('', known)}")
    cls = known[named("kind", given.pop(key), known)]
    return cls, keyed(given, [*parameters(cls), *more])
