"""`write`: claim a store for a field, or take up the one that it began, and fill it."""

import os
import uuid
from collections.abc import Mapping

import numpy as np
import xarray as xr

from dgrf._version import __version__
from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.io.store import metadata, plan as plans, provenance, runs, workers
from dgrf.io.store.blocks import present
from dgrf.io.store.comparing import differing
from dgrf.io.store.filling import Run
from dgrf.io.store.location import OURS, Location, locate
from dgrf.io.store.plan import Plan
from dgrf.io.store.record import ROOT, Record, Root, find_root, read_root
from dgrf.lazy import batches

_OVERWRITE = "Choose another output, or replace it with overwrite=True."


def write(
    field: xr.DataArray | xr.Dataset,
    store: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, object] | None = None,
    stored_chunks: int | Mapping[str, int] | None = None,
    identity: str | None = None,
) -> None:
    """Stream `field` to a Zarr store on the current Dask scheduler.

    If the store was begun for the same field, only its missing chunks are computed. The call
    returns once the store is complete.

    Parameters
    ----------
    field : xarray.DataArray or xarray.Dataset
        The result of `simulate` or `krige`, or any other labelled array, lazy or in memory.
    store : str or path
        A folder, or a URL such as ``s3://bucket/name.zarr``.
    overwrite : bool
        Start afresh in place of an existing dgrf store. Only what dgrf wrote is ever removed.
    storage_options : dict, optional
        Arguments for the URL's fsspec file system. They are never stored.
    stored_chunks : int or dict of int, optional
        In nodes, for all dimensions or by dimension. Each chunk is then stored as a shard of
        smaller ones, so that readers can fetch less. An existing store keeps its own.
    identity : str, optional
        For an array that is not straight from `simulate` or `krige`, a text that changes whenever
        its values would. Without one, such an array never resumes a store.

    Raises
    ------
    DgrfError
        If something else is at that place, or the store cannot be reached or written.

    Examples
    --------
    >>> import tempfile
    >>> import dgrf
    >>> import xarray as xr
    >>> field = dgrf.simulate(dgrf.Exponential(length=5), dgrf.Grid((40, 30)), seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dgrf.write(field, f"{folder}/field.zarr")
    ...     stored = xr.open_zarr(f"{folder}/field.zarr").load()
    >>> stored.field.shape, stored.attrs["dgrf_status"]
    ((30, 40), 'complete')
    """
    location = locate(store, storage_options)
    if run := begin(field, location, overwrite, stored_chunks, identity):
        run.fill()


def begin(
    field: xr.DataArray | xr.Dataset,
    location: Location,
    overwrite: bool = False,
    stored_chunks: plans.StoredChunks = None,
    identity: str | None = None,
) -> Run | None:
    """Make the store ready for the field's blocks. None if it already has them all."""
    checks.flag("overwrite", overwrite)
    if not isinstance(identity, str | None):
        raise DgrfError(f"identity must be text, not {checks.show(identity)}.")
    dataset = plans.as_dataset(field)
    plan = plans.plan_for(dataset, stored_chunks, identity)
    root = admit(location, plan, overwrite)
    fingerprint = _vet(plan)
    if root is None or overwrite:
        fresh, objects = plans.fitted(plan, plan.record), metadata.build(dataset, plan.record)
        if root is not None:
            _clear(location, root, objects)
            location.put(ROOT, objects[ROOT])
        # The root comes first, so that whatever an interruption leaves is known to be ours.
        if root is not None or location.create(ROOT, objects[ROOT]):
            _save_inputs(location, plan)
            metadata.save(location, objects)
            return _leased(location, fresh, fingerprint)
        root = admit(location, plan, overwrite=False) or read_root(location)  # another was faster

    given, plan = plan, plans.fitted(plan, root.record)
    same_recipes = _digests(given.record) == _digests(root.record)
    _require_same_values(location, plan, same_recipes and plans.is_self_contained(given.record))
    if same_recipes and not _has_inputs(location, root.record):
        _save_inputs(location, given)
    objects = metadata.build(dataset, root.record)
    if metadata.load(location) != objects:  # attributes have changed, or the first run ended early
        metadata.save(location, objects)
        relabelled = Root.parse(objects[ROOT], location)
        assert relabelled is not None
        root = relabelled.marked(root.complete, root.statistics)
        location.put(ROOT, root.encode())
    return _reopened(location, root, plan, fingerprint)


def resume(location: Location, device: str = "auto") -> Run | None:
    """As `begin`, for the field that the store itself describes."""
    root = read_root(location)
    if _is_whole(location, root):
        return None
    plan = plans.from_provenance(location, root.record, device)
    if metadata.load(location) is None:
        raise DgrfError(f"{location} lacks some of its coordinates or metadata; run its job again.")
    fingerprint = _vet(plan)
    _require_same_values(location, plan, proven=True)
    return _reopened(location, root, plan, fingerprint)


def admit(location: Location, plan: Plan, overwrite: bool) -> Root | None:
    """The root of the store that `plan` would resume or replace. Changes nothing."""
    root = find_root(location)
    if root is None:
        return None
    if overwrite:
        if _reads_from(location, plan):
            raise DgrfError(f"The array is read from {location} itself; write it somewhere else.")
    elif plan.record.identity is None:
        raise DgrfError(
            f"{location} exists, and a derived array never resumes a store. {_OVERWRITE}"
        )
    elif plan.record.identity != root.record.identity:
        raise DgrfError(
            f"{location} holds another field{_difference(root.record, plan.record)}. {_OVERWRITE}"
        )
    return root


def _difference(theirs: Record, ours: Record) -> str:
    old, new = (r.recipes[0]["description"] if r.recipes else None for r in (theirs, ours))
    keys = sorted(k for k in old | new if old.get(k) != new.get(k)) if old and new else []
    return f", which differs in its {' and '.join(keys)}" if keys else ""


def _vet(plan: Plan) -> workers.Fingerprint | None:
    return workers.vet(p for array in plan.arrays.values() for p in batches.provenances_in(array))


def _leased(location: Location, plan: Plan, fingerprint: workers.Fingerprint | None) -> Run:
    run = Run(location, plan, uuid.uuid4().hex, fingerprint)
    runs.grant(location, run.name)
    # An overwrite since we read the root would have missed this lease.
    if not read_root(location).record.matches(plan.record):
        raise DgrfError(f"Another job has just replaced {location}.")
    return run


def _reopened(
    location: Location, root: Root, plan: Plan, fingerprint: workers.Fingerprint | None
) -> Run | None:
    if _is_whole(location, root):
        return None
    if root.complete:
        location.put(ROOT, root.marked(False, root.statistics).encode())
    return _leased(location, plan, fingerprint)


def _is_whole(location: Location, root: Root) -> bool:
    return root.complete and all(present(location, a).all() for a in root.record.layouts)


def _digests(record: Record) -> dict[str, tuple[str, str]]:
    return {n: (record.recipes[s.recipe]["digest"], s.variable) for n, s in record.sources.items()}


def _require_same_values(location: Location, plan: Plan, proven: bool) -> None:
    """Where equal identities do not prove equal values, compare a few stored chunks."""
    record = plan.record
    if proven and record.version == __version__:
        return
    found = {layout.name: present(location, layout) for layout in record.layouts}
    if keys := differing(location, plan, found, 3, np.random.default_rng())[1]:
        cause = "an input has changed"
        if record.version != __version__:
            cause = f"dgrf {record.version} began it, or {cause}"
        raise DgrfError(f"{location} has other values in {keys[0]}: {cause}. {_OVERWRITE}")


def _save_inputs(location: Location, plan: Plan) -> None:
    arrays = provenance.pack(plans.recipes_of(plan))[1]
    location.put(provenance.INPUTS, provenance.archive(arrays))


def _has_inputs(location: Location, record: Record) -> bool:
    try:
        provenance.unpack(location, record.recipes)
    except DgrfError:
        return False
    return True


def _clear(location: Location, root: Root, new: metadata.Frame) -> None:
    """Remove what dgrf put in a store. Files that a user keeps there stay."""
    wanted = {key.partition("/")[0] for key in new} - {ROOT, OURS, *root.members}
    for name, size in location.children().items():
        # Some object stores go on listing a folder that has been emptied.
        if name in wanted and (size is not None or any(location.walk(name))):
            raise DgrfError(f"{location} holds a {name!r} that dgrf did not write; move it away.")
    location.put(ROOT, root.disowned().encode())
    runs.revoke_all(location)
    for name in (OURS, *root.members):
        location.remove(name)


def _reads_from(location: Location, plan: Plan) -> bool:
    for array in plan.arrays.values():
        for source in batches.wrapped_by(array):
            # Through xarray's wrappers to the Zarr array inside them.
            while source is not None and not hasattr(source, "store_path"):
                source = getattr(source, "array", getattr(source, "_array", None))
            if source is not None and location.contains(source.store_path):
                return True
    return False
