"""Recipes as a store keeps them: descriptions in JSON, and their arrays in one archive."""

import importlib
import io
import zipfile
from collections.abc import Mapping, Sequence

import numpy as np

from dgrf.core import values
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.io.store.location import OURS, Location
from dgrf.simulation import Recipe

INPUTS = f"{OURS}/inputs.npz"
_LARGEST_INPUTS = 2**29  # bytes


class _NotKept(Exception):
    pass


def pack(recipes: Sequence[Recipe]) -> tuple[list[dict[str, Plain]], dict[str, np.ndarray]]:
    """An entry for each recipe, and the arrays that they name.

    A recipe that holds a Dask array, or very large ones, gets its digest but no description.
    """
    entries: list[dict[str, Plain]] = []
    arrays: dict[str, np.ndarray] = {}
    for recipe in recipes:
        entry: dict[str, Plain] = {"digest": values.digest(recipe), "description": None}
        mine: dict[str, np.ndarray] = {}
        try:
            description = _without_arrays(values.describe(recipe), mine)
        except _NotKept:
            pass
        else:
            if sum(array.nbytes for array in mine.values()) <= _LARGEST_INPUTS:
                entry["description"] = description
                arrays |= mine
        entries.append(entry)
    return entries, arrays


def archive(arrays: dict[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpack(location: Location, entries: Sequence[dict[str, Plain]]) -> list[Recipe | None]:
    """The recipes of a store; None for each that it does not keep."""
    if not any(entry["description"] for entry in entries):
        return [None] * len(entries)
    # Some kinds are registered only by the module of a public name that loads on first use.
    importlib.import_module("dgrf.transforms")
    try:
        with np.load(io.BytesIO(location.get(INPUTS) or b""), allow_pickle=False) as arrays:
            descriptions = [_with_arrays(entry["description"], arrays) for entry in entries]
    except DgrfError:
        raise
    except (zipfile.BadZipFile, EOFError, KeyError, OSError, ValueError, NotImplementedError):
        raise DgrfError(
            f"{location} has lost its copy of the job's inputs; run the job again to restore it."
        ) from None
    recipes = [values.build(description) for description in descriptions]
    for recipe, entry in zip(recipes, entries, strict=True):
        if recipe is not None and values.digest(recipe) != entry["digest"]:
            raise DgrfError(f"The recipe in {location} has been altered; run the job again.")
    return recipes


def _without_arrays(description: Plain, arrays: dict[str, np.ndarray]) -> Plain:
    if isinstance(description, dict):
        return {name: _without_arrays(item, arrays) for name, item in description.items()}
    if isinstance(description, list):
        return [_without_arrays(item, arrays) for item in description]
    if values.is_lazy(description):
        raise _NotKept
    if isinstance(description, np.ndarray):
        name = values.digest(description)
        arrays[name] = description
        return {"kind": "array", "name": name}
    return description.item() if isinstance(description, np.generic) else description


def _with_arrays(description: Plain, arrays: Mapping[str, np.ndarray]) -> Plain:
    if isinstance(description, list):
        return [_with_arrays(item, arrays) for item in description]
    if not isinstance(description, dict):
        return description
    if description.get("kind") == "array":
        return arrays[description["name"]]
    return {name: _with_arrays(item, arrays) for name, item in description.items()}
