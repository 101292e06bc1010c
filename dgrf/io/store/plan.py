"""From a labelled array, or from a store's own recipes, to the Dask arrays of a store's layouts."""

import uuid
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import xarray as xr

from dgrf import lazy
from dgrf._version import __version__
from dgrf.core import checks, values
from dgrf.core.errors import DgrfError, DgrfWarning
from dgrf.core.types import Array
from dgrf.io.store import provenance
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.location import Location
from dgrf.io.store.record import Record, Source, is_plain_name
from dgrf.simulation import FieldProvenance, Recipe, estimate, labels, realize

StoredChunks = int | Mapping[str, int] | None

_LARGEST_PLAIN_COORDINATE = 2**20  # values; a larger one is written by tasks
_BLOCK_VALUES = 2**22  # for an array that has no chunks
_PROVENANCE = ("dgrf_version", "model", "method", "seed")


@dataclass(frozen=True)
class Plan:
    """A record, and for each of its layouts the Dask array whose blocks are its objects."""

    record: Record
    arrays: dict[str, da.Array]


def as_dataset(field: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(field, xr.DataArray):
        name = "field" if field.name is None else field.name
        if name in field.coords:
            raise DgrfError(f"The array has the name of its coordinate {name!r}; rename it.")
        shown = {key: field.attrs[key] for key in _PROVENANCE if key in field.attrs}
        field = field.to_dataset(name=name).assign_attrs(shown)
    if not isinstance(field, xr.Dataset):
        raise DgrfError(f"field must be a DataArray or a Dataset, not {type(field).__name__}.")
    for name in field.variables:
        if not is_plain_name(name):
            raise DgrfError(f"A store cannot hold an array named {name!r}; rename it.")
    return field


def plan_for(
    dataset: xr.Dataset, stored_chunks: StoredChunks = None, identity: str | None = None
) -> Plan:
    """The plan of a new store. Its arrays still have their own chunks; see `fitted`."""
    if isinstance(stored_chunks, Mapping):
        for dim in stored_chunks:
            checks.choice("dimension in stored_chunks", dim, map(str, dataset.dims))
    arrays = {str(n): _chunked(v) for n, v in dataset.variables.items() if _is_streamed(dataset, n)}
    variables = [str(name) for name in dataset.data_vars]
    layouts = [
        _layout(name, dataset.variables[name].dims, array, stored_chunks, name in variables)
        for name, array in arrays.items()
    ]
    provenances = {name: o for name, array in arrays.items() if (o := lazy.provenance_of(array))}
    recipes = list(dict.fromkeys(made.recipe for made in provenances.values()))
    sources = {name: Source(recipes.index(o.recipe), o.variable) for name, o in provenances.items()}
    for name in arrays.keys() - variables if recipes else ():
        own = labels.coordinates(
            recipes[0].domain, None, dataset.variables[name].chunksizes
        ).variables.get(name)
        if own is not None and _same(own.data, dataset.variables[name].data):
            sources[name] = Source(0, name)

    derived = any(name in arrays and name not in sources for name in variables)
    if identity is not None or not derived:
        recipe_of: dict[str, list[object]] = {
            name: [recipes[s.recipe], s.variable] for name, s in sources.items()
        }
        identity = _identity(dataset, recipe_of, identity)
    entries, _ = provenance.pack(recipes)
    members = tuple(map(str, dataset.variables))
    record = Record(
        identity, __version__, layouts, sources, entries, variables, uuid.uuid4().hex, members
    )
    return Plan(record, arrays)


def recipes_of(plan: Plan) -> list[Recipe]:
    return [made.recipe for made in _provenances(plan).values()]


def fitted(plan: Plan, record: Record) -> Plan:
    """The arrays of `plan` in the blocks of `record`, which is of the same field."""
    arrays = dict(plan.arrays)
    wrong = [layout for layout in record.layouts if arrays[layout.name].chunks != layout.chunks]
    # Chunks do not change a field, and drawing it in the right ones costs less than a rechunk.
    for number, made in _provenances(plan).items():
        if any(_made_by(plan.record, layout) == number for layout in wrong):
            same = replace(plan.record, layouts=record.layouts)
            arrays |= _rebuilt(same, number, made.recipe, made.device)
    return _rechunked(record, arrays)


def from_provenance(location: Location, record: Record, device: str = "auto") -> Plan:
    """The plan of a store, from nothing but the store."""
    if not is_self_contained(record):
        raise DgrfError(
            f"{location} does not hold all that made it, since its field was derived or had inputs "
            "in Dask or over 512 MiB; run its job or script again instead."
        )
    arrays: dict[str, da.Array] = {}
    for number, recipe in enumerate(provenance.unpack(location, record.recipes)):
        assert recipe is not None
        arrays |= _rebuilt(record, number, recipe, device)
    return _rechunked(record, arrays)


def is_self_contained(record: Record) -> bool:
    """Whether the record describes all that decides its arrays' values."""
    described = all(entry["description"] for entry in record.recipes)
    return described and all(layout.name in record.sources for layout in record.layouts)


def _provenances(plan: Plan) -> dict[int, FieldProvenance]:
    each = ((plan.record.sources.get(n), lazy.provenance_of(a)) for n, a in plan.arrays.items())
    return {source.recipe: made for source, made in each if source and made}


def _made_by(record: Record, layout: ArrayLayout) -> int | None:
    source = record.sources.get(layout.name) if layout.name in record.variables else None
    return None if source is None else source.recipe


def _rebuilt(record: Record, number: int, recipe: Recipe, device: str) -> dict[str, da.Array]:
    block = next(layout.block for layout in record.layouts if _made_by(record, layout) == number)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DgrfWarning)  # they were given when the field was declared
        make = estimate if recipe.method is None else realize
        result = as_dataset(make(recipe, dict(zip(recipe.dims, block, strict=True)), device))
    return {
        name: _chunked(result.variables[source.variable])
        for name, source in record.sources.items()
        if source.recipe == number
    }


def _rechunked(record: Record, arrays: dict[str, da.Array]) -> Plan:
    return Plan(record, {a.name: arrays[a.name].rechunk(a.chunks) for a in record.layouts})


def _is_streamed(dataset: xr.Dataset, name: Hashable) -> bool:
    variable = dataset.variables[name]
    if variable.dtype.kind not in "fiub" or not (variable.ndim and variable.size):
        return False
    if name in dataset.xindexes:
        return False
    return name in dataset.data_vars or variable.size > _LARGEST_PLAIN_COORDINATE


def _chunked(variable: xr.Variable) -> da.Array:
    if variable.chunks is None:
        sizes = {str(dim): size for dim, size in variable.sizes.items()}
        chunks = lazy.choose_chunks("auto", sizes, sizes, _BLOCK_VALUES)
        variable = variable.chunk(dict(zip(variable.dims, chunks, strict=True)))
    return variable.data


def _layout(
    name: str,
    names: Sequence[Hashable],
    array: da.Array,
    stored_chunks: StoredChunks,
    is_variable: bool,
) -> ArrayLayout:
    dims, block = tuple(map(str, names)), tuple(int(max(sizes)) for sizes in array.chunks)
    layout = ArrayLayout(name, dims, tuple(map(int, array.shape)), array.dtype.name, block)
    if stored_chunks is None or not is_variable:
        return layout
    if not isinstance(stored_chunks, Mapping):
        stored_chunks = dict.fromkeys(dims, stored_chunks) | {"realization": 1}
    stored = tuple(
        min(size, checks.count("stored_chunks", stored_chunks.get(dim, size)))
        for dim, size in zip(dims, block, strict=True)
    )
    # A shard holds a whole number of stored chunks.
    block = tuple(-(-size // step) * step for size, step in zip(block, stored, strict=True))
    return replace(layout, block=block, stored=None if stored == block else stored)


def _same(one: Array, other: Array) -> bool:
    if values.is_lazy(one) or values.is_lazy(other):
        return getattr(one, "name", None) == getattr(other, "name", None)
    return np.array_equal(one, other)


def _identity(dataset: xr.Dataset, made: dict[str, list[object]], vouched: str | None) -> str:
    """A digest of every array's name, shape and values. Attributes and chunks do not count."""

    def content(name: Hashable, variable: xr.Variable) -> object:
        if vouched is not None and (name in dataset.data_vars or variable.chunks):
            return None
        if name in made:
            return made[name]
        if variable.chunks and _is_streamed(dataset, name):
            return variable.data
        plain = variable.values
        return plain.astype(str).tolist() if plain.dtype.kind in "OT" else plain

    each = sorted(dataset.variables.items(), key=lambda item: str(item[0]))
    return values.digest(
        vouched,
        [[n, list(map(str, v.dims)), v.shape, v.dtype.name, content(n, v)] for n, v in each],
    )
