"""Models and jobs as the text of a job file."""

import json
import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from dgrf.core.types import Plain
from dgrf.jobs.config.tables import parameters
from dgrf.models import BandLimited, CoModel, Model, Nested


def to_toml(model: Model | CoModel) -> str:
    """The `[model]` of a job file, which reads back as an equal model."""
    return dumps({"model": _model_table(model)})


def _model_table(model: Model | CoModel) -> Plain:
    """A model as a job file's table, or for nested structures a list of them."""
    if isinstance(model, Nested):
        return [_model_table(part) for part in model.parts]
    table: dict[str, Plain] = {"kind": model.kind} | model.arguments
    if isinstance(model, BandLimited):
        inner = _model_table(model.model)
        if isinstance(inner, dict) and "band" not in parameters(type(model.model)):
            return inner | {"band": model.band}
        table["model"] = inner
    if "models" in table:
        table["models"] = {name: _model_table(part) for name, part in table["models"].items()}
    if "cross" in table:
        pairs, table["cross"] = table["cross"], {}
        for first, second, part in pairs:
            table["cross"].setdefault(first, {})[second] = _model_table(part)
    if "structures" in table:
        table["structures"] = [_structure(part, matrix) for part, matrix in table["structures"]]
    return table


def _structure(model: Model, matrix: np.ndarray) -> dict[str, Plain]:
    table = _model_table(model)
    table = {"kind": "nested", "parts": table} if isinstance(table, list) else table
    return table | {"matrix": matrix}


def dumps(document: Mapping[str, Plain]) -> str:
    """TOML as a person would lay it out. Libraries put each number of an array on its own line."""
    return "\n".join(_lines(document, "")).lstrip("\n") + "\n"


def _lines(table: Mapping[str, Plain], path: str) -> Iterator[str]:
    for key, value in table.items():
        if not _is_section(value):
            yield f"{_key(key)} = {_value(value)}"
    for key, value in table.items():
        name = path + _key(key)
        if isinstance(value, Mapping):
            if not value or not all(map(_is_section, value.values())):
                yield f"\n[{name}]"
            yield from _lines(value, f"{name}.")
        elif _is_section(value):
            for item in value:
                yield f"\n[[{name}]]"
                yield from _lines(item, f"{name}.")


def _is_section(value: object) -> bool:
    if isinstance(value, list):
        return bool(value) and all(isinstance(item, Mapping) for item in value)
    return isinstance(value, Mapping)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = [_value(item) for item in value]
        if sum(map(len, items)) > 80 and any(item[0] in "[{" for item in items):
            return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    if isinstance(value, str | bool):
        # JSON's escapes are TOML's, but for this one control character.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    return str(math.inf if value is None else value)  # None is the open end of a band
