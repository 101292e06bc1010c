"""What a store holds, and how far it has come."""

import math

import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.domains import AXIS_NAMES
from dgrf.io.store import provenance, runs
from dgrf.io.store.blocks import values_in
from dgrf.io.store.location import Location, Options, Store, locate
from dgrf.io.store.plan import is_self_contained
from dgrf.io.store.record import PRIVATE_ATTRIBUTES, frame_of, missing_from, present, read_root
from dgrf.io.store.replacing import staged_for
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
    # Whatever their units, a field and its axes are numbers, unless an axis was written as dates.
    axes = [name for name in AXIS_NAMES if not _holds_dates(root.listed.get(name, {}))]
    numbers = dict.fromkeys([*axes, *(layout.name for layout in root.record.layouts)], False)
    try:
        dataset = xr.open_zarr(
            location.for_zarr(),
            chunks=shards,
            decode_times=numbers,
            consolidated=bool(root.listed),
            zarr_format=3,
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        reason = location.scrub(error)
    else:
        shown = root.attributes.keys() - {*PRIVATE_ATTRIBUTES, "coordinates"}
        dataset.attrs = {k: v for k, v in root.attributes.items() if k in shown}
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
        lacking = done < values or missing_from(location, frame_of(location, root.record) or {})
        state = "damaged" if lacking else "complete"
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
        "resumable": is_self_contained(root.record) or staged_for(location, root) is not None,
        "format": root.attributes["dgrf_format"],
        "dgrf_version": root.record.version,
        "seed": root.attributes.get("seed"),
        "statistics": root.statistics,
    }


def _holds_dates(array: dict[str, Plain]) -> bool:
    """xarray writes dates as whole numbers with a calendar."""
    return "calendar" in array.get("attributes", {}) and array["data_type"] == "int64"
