"""Sweeps: one job run for each value of a parameter, along a labelled dimension."""

import itertools
import math
import re

import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.domains.geometry import reserved_dims
from dgrf.jobs.config import tables
from dgrf.jobs.config.tables import TomlTable

Sweep = dict[str, list[Plain]]

MOST_CASES = 1000
_SWEPT = ("model", "fit", "method", "mean", "data", "transform", "seed", "cokriging")


def read_sweep(document: TomlTable, dims: tuple[str, ...]) -> Sweep:
    """The values of each parameter, for a domain with the dimensions `dims`."""
    taken = (*reserved_dims(dims), "realization")
    sweep = tables.table(document.get("sweep", {}))
    for name, values in sweep.items():
        if not re.fullmatch(r"[^\W\d]\w*", name) or name in taken:
            raise DgrfError(f"{name!r} cannot name a dimension; use a word such as 'length'.")
        if not isinstance(values, list) or not values:
            raise DgrfError(f"{name} must be a list of values, not {checks.show(values)}.")
        if {type(value) for value in values} not in ({str}, {bool}):
            for value in values:
                checks.number(name, value)
        if len(set(values)) < len(values):
            raise DgrfError(f"{name} repeats a value in {checks.show(values)}; give each once.")
    if (cases := math.prod(map(len, sweep.values()))) > MOST_CASES:
        raise DgrfError(f"{cases:,} cases are beyond the limit of {MOST_CASES:,}; split the job.")
    for name, values in sweep.items():
        if _with_values(document, {name: values[0]}) == document:
            raise DgrfError(
                f'{name} is not used. Write "{{{name}}}" in place of a value under one of '
                f"{', '.join(_SWEPT)}."
            )
    return sweep


def cases(document: TomlTable, sweep: Sweep) -> list[TomlTable]:
    """The job for each combination of values, with the last parameter changing fastest."""
    combinations = itertools.product(*sweep.values())
    return [_with_values(document, dict(zip(sweep, c, strict=True))) for c in combinations]


def combined(results: list[xr.Dataset], sweep: Sweep) -> xr.Dataset:
    """The results of `cases` along the sweep's dimensions."""
    for name in sweep:
        if name in results[0].variables:
            raise DgrfError(f"{name!r} names both a sweep and a part of the result; rename it.")
    # Methods choose their own chunks, and a store needs the same throughout.
    results = results[:1] + [
        result.assign({n: a.chunk(results[0][n].chunksizes) for n, a in result.data_vars.items()})
        for result in results[1:]
    ]
    for name, values in reversed(sweep.items()):
        results = [
            xr.concat(
                results[start : start + len(values)],
                xr.DataArray(values, dims=name, name=name),
                data_vars="all",
                coords="minimal",
                compat="override",
                join="exact",
                combine_attrs="drop_conflicts",
            )
            for start in range(0, len(results), len(values))
        ]
    return results[0]


def _with_values(document: TomlTable, values: TomlTable) -> TomlTable:
    placeholders = {f"{{{name}}}": value for name, value in values.items()}

    def filled(item: Plain) -> Plain:
        if isinstance(item, dict):
            return {key: filled(inner) for key, inner in item.items()}
        if isinstance(item, list):
            return [filled(inner) for inner in item]
        return placeholders.get(item, item) if isinstance(item, str) else item

    return document | {key: filled(document[key]) for key in _SWEPT if key in document}
