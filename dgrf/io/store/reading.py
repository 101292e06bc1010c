"""What a store holds, and how far it has come."""

import math

import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.domains import AXIS_NAMES
from dgrf.io.store import provenance, runs
from dgrf.io.store.blocks import present, values_in
from dgrf.io.store.location import Location, Options, Store, locate
from dgrf.io.store.plan import is_self_contained
from dgrf.io.store.record import PRIVATE_ATTRIBUTES, read_root
from dgrf.simulation import Recipe


def open_store(
    store: Store, storage_options: Options = None, *, unfinished: bool = False
) -> xr.Dataset:
    """A store's lazy Dataset. An `unfinished` one, if allowed, has NaN in its gaps."""
    location = locate(store, storage_options)
    root = read_root(location)
    if not (root.complete or unfinished):
        raise DgrfError(
            f"{location} is unfinished; see dgrf status, and finish it with dgrf resume."
        )
    # A task for each shard, not for each of its small chunks.
    shards = {
        d: n for a in root.record.layouts if a.stored for d, n in zip(a.dims, a.block, strict=True)
    }
    # Whatever their units, a field and its axes are numbers, and not dates.
    numbers = dict.fromkeys([*AXIS_NAMES, *(layout.name for layout in root.record.layouts)], False)
    try:
        dataset = xr.open_zarr(
            location.for_zarr(),
            chunks=shards,
            decode_times=numbers,
            consolidated=True,
            zarr_format=3,
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        reason = location.scrub(error)
    else:
        dataset.attrs = {k: v for k, v in dataset.attrs.items() if k not in PRIVATE_ATTRIBUTES}
        return dataset
    raise DgrfError(f"Cannot open {location} ({reason}); check it with dgrf verify.")


def read_recipe(store: Store, storage_options: Options = None) -> Recipe | None:
    """The recipe of a store's field; None unless one recipe made it and the store keeps that."""
    location = locate(store, storage_options)
    record = read_root(location).record
    derived = any(
        a.name not in record.sources for a in record.layouts if a.name in record.variables
    )
    if derived or len(record.recipes) != 1:
        return None
    return provenance.unpack(location, record.recipes)[0]


def read_status(location: Location) -> dict[str, Plain]:
    """The state of a store, from the store alone. docs/stores.md lists the keys."""
    root = read_root(location)
    layouts = root.record.layouts
    found = [present(location, layout) for layout in layouts]
    values = sum(math.prod(layout.shape) for layout in layouts)
    done = sum(map(values_in, layouts, found))
    live = [] if root.complete else runs.live(location)
    state = "running" if live else "unfinished"
    if root.complete:
        state = "complete" if done == values else "damaged"
    rate = max((progress.rate for progress in live), default=0.0)
    last = list(runs.history(location).values())[-1:] if state == "unfinished" else []
    return {
        "store": repr(location),
        "state": state,
        "chunks": sum(layout.count for layout in layouts),
        "chunks_done": sum(int(marks.sum()) for marks in found),
        "values": values,
        "values_done": done,
        "bytes": sum(layout.nbytes for layout in layouts),
        "values_per_second": rate or None,
        "seconds_left": (values - done) / rate if rate else None,
        "failure": last[0].failure if last else None,
        "resumable": is_self_contained(root.record),
        "format": root.attributes["dgrf_format"],
        "dgrf_version": root.record.version,
        "seed": root.attributes.get("seed"),
        "statistics": root.statistics,
    }
