"""`write`: claim a store for a field, or resume the one that it began, and fill it."""

import contextlib
import os
from collections.abc import Mapping

import numpy as np
import xarray as xr

from dgrf._version import __version__
from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.values import classes_in
from dgrf.io.store import (
    additions,
    leases,
    metadata,
    plan as plans,
    provenance,
    replacing,
    runs,
    workers,
)
from dgrf.io.store.comparing import differing
from dgrf.io.store.filling import Run, finished_by_another, lost_frame
from dgrf.io.store.leases import Lease, LeaseLost
from dgrf.io.store.location import STAGED, Location, locate
from dgrf.io.store.plan import Plan
from dgrf.io.store.record import Record, Root, find_root, frame_of, is_whole, present, read_root
from dgrf.io.store.replacing import Blueprint
from dgrf.lazy import batches

_OVERWRITE = "Choose another output, or replace it with overwrite=True."
_SAMPLE = 3  # chunks of each array, compared where equal identities do not prove equal values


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
        Start afresh in place of an existing dgrf store. Only what dgrf wrote is ever removed. An
        array that dgrf did not build itself is written in full before the old one is touched.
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
    *,
    may_read_store: bool = True,
) -> Run | None:
    """Make the store ready for the field's blocks. None if it already has them all.

    A caller who knows all of the field's inputs saves staging with `may_read_store=False`.
    """
    checks.flag("overwrite", overwrite)
    if not isinstance(identity, str | None):
        raise DgrfError(f"identity must be text, not {checks.show(identity)}.")
    dataset = plans.as_dataset(field)
    plan = plans.plan_for(dataset, stored_chunks, identity)
    root = admit(location, plan, overwrite)
    fingerprint = _vet(plan)
    try:
        if root is not None and not (overwrite or root.record.successor):
            return _resumed(location, root, dataset, plan, fingerprint)
        fresh = plans.fitted(plan, plan.record)
        new = Blueprint.of(location, metadata.build(dataset, plan.record), _inputs(plan))
        if root is None:
            if lease := replacing.create(location, new):
                return _started(Run(lease, fresh, fingerprint))
        elif may_read_store and not plans.is_self_contained(plan.record):
            return _by_staging(location, new, fresh, fingerprint)
        else:
            return _started(Run(replacing.replace(location, new), fresh, fingerprint))
    except LeaseLost:
        untouched = overwrite and root and read_root(location).record.is_same_store(root.record)
        if untouched or not finished_by_another(location, plan.record):
            raise
        overwrite = False
    # Another run was faster.
    return begin(field, location, overwrite, stored_chunks, identity, may_read_store=may_read_store)


def resume(location: Location, device: str = "auto") -> Run | None:
    """As `begin`, for the field that the store itself describes."""
    root = read_root(location)
    if run := _interrupted_copy(location, root):
        return run
    require_field(location, root)
    if root.complete and is_whole(location, root):
        return None
    if frame_of(location, root.record) is None:
        raise lost_frame(location)
    plan = plans.from_provenance(location, root.record, device)
    fingerprint = _vet(plan)
    _require_same_values(location, plan, proven=True)
    return _reopened(Run(Lease.take(location, root.record), plan, fingerprint), root)


def admit(location: Location, plan: Plan, overwrite: bool) -> Root | None:
    """The root of the store that `plan` would resume or replace. Changes nothing."""
    root = find_root(location)
    if root is None:
        return None
    if not overwrite:
        if plan.record.identity is None:
            raise DgrfError(
                f"{location} exists, and a derived array never resumes a store. {_OVERWRITE}"
            )
        theirs = root.record
        if plan.record.identity != (theirs.successor[0] if theirs.successor else theirs.identity):
            raise DgrfError(
                f"{location} holds another field{_difference(theirs, plan.record)}. {_OVERWRITE}"
            )
    if _is_seen_to_read(location, plan):
        raise DgrfError(f"The array is read from {location} itself; write it somewhere else.")
    return root


def cancel(location: Location) -> int:
    """Stop every run on a store. Returns how many were alive."""
    read_root(location)
    places = [location, *(location.below(f"{STAGED}/{name}") for name in location.children(STAGED))]
    alive = sum(len(runs.live(place)) for place in places)
    for place in places:
        leases.revoke_all(place)
    return alive


def require_field(location: Location, root: Root) -> None:
    if root.record.successor:
        raise DgrfError(
            f"{location} is in the middle of an overwrite; run its job or script again."
        )


def _resumed(
    location: Location,
    root: Root,
    dataset: xr.Dataset,
    given: Plan,
    fingerprint: workers.Fingerprint | None,
) -> Run | None:
    plan = plans.fitted(given, root.record)
    same_recipes = _digests(given.record) == _digests(root.record)
    # The code of a user's class may have changed, and no digest shows that.
    ours = all(c.__module__.startswith("dgrf.") for c in classes_in(plans.recipes_of(given)))
    proven = ours and same_recipes and plans.is_self_contained(given.record)
    _require_same_values(location, plan, proven)
    lacks_inputs = same_recipes and not _has_inputs(location, root.record)
    old = frame_of(location, root.record) or {}
    new = metadata.build(dataset, root.of_version(__version__).record)
    if old == new and not lacks_inputs and root.complete and is_whole(location, root):
        return None
    lease = Lease.take(location, root.record)
    if lacks_inputs:
        lease.put(provenance.INPUTS, _inputs(given))
    if old != new:  # attributes have changed, or the first run ended early
        additions.relabel(lease, root, old, new)
        metadata.save_spare(lease, new)
    if root.complete and is_whole(location, root):
        lease.release()
        return None
    return _reopened(Run(lease, plan, fingerprint), root)


def _by_staging(
    location: Location, new: Blueprint, plan: Plan, fingerprint: workers.Fingerprint | None
) -> Run:
    if run := _interrupted_copy(location, read_root(location)):
        run.fill()  # since the new array may read that field
    replacing.check(location, read_root(location), new)
    key = f"{STAGED}/{plan.record.generation}"
    try:
        lease = replacing.create(location.below(key), new)
        assert lease is not None
        _started(Run(lease, plan, fingerprint)).fill()
    except BaseException:
        with contextlib.suppress(DgrfError):
            location.hasty().remove(key)
        raise
    return _copying(replacing.replace(location, new), location.below(key), new)


def _interrupted_copy(location: Location, root: Root) -> Run | None:
    if (found := replacing.staged_for(location, root)) is None:
        return None
    staged, new = found
    if root.record.successor:
        return _copying(replacing.replace(location, new), staged, new)
    return _copying(new.save(Lease.take(location, root.record)), staged, new)


def _copying(lease: Lease, staged: Location, new: Blueprint) -> Run:
    return _started(Run(lease, Plan(new.root.record, {}), staged=staged))


def _reopened(run: Run, root: Root) -> Run:
    """By now, all that the store holds is known to be what this version computes."""

    def changed(now: Root) -> Root:
        # If it has become complete since we looked, another run has just finished it.
        return (now.reopened() if root.complete else now).of_version(__version__)

    run.lease.edit_root(root.record, changed)
    return _started(run)


def _started(run: Run) -> Run:
    runs.beat(run.lease, runs.Progress())
    return run


def _difference(theirs: Record, ours: Record) -> str:
    old, new = (r.recipes[0]["description"] if r.recipes else None for r in (theirs, ours))
    keys = sorted(k for k in old | new if old.get(k) != new.get(k)) if old and new else []
    return f", which differs in its {' and '.join(keys)}" if keys else ""


def _vet(plan: Plan) -> workers.Fingerprint | None:
    return workers.vet(p for array in plan.arrays.values() for p in batches.provenances_in(array))


def _digests(record: Record) -> dict[str, tuple[str, str]]:
    return {n: (record.recipes[s.recipe]["digest"], s.variable) for n, s in record.sources.items()}


def _require_same_values(location: Location, plan: Plan, proven: bool) -> None:
    """Where equal identities do not prove equal values, compute stored chunks again.

    Another version's are all compared, since a correction may have changed only a few of them.
    """
    record = plan.record
    same_version = record.version == __version__
    if proven and same_version:
        return
    found = {layout.name: present(location, layout) for layout in record.layouts}
    # A sample first, since most differences show at once.
    for count in [_SAMPLE] if same_version else [_SAMPLE, sum(a.count for a in record.layouts)]:
        if keys := differing(location, plan, found, count, np.random.default_rng())[1]:
            causes = [] if proven else ["an input has changed"]
            if not same_version:
                causes.append(f"dgrf {record.version} began it and computed them otherwise")
            raise DgrfError(
                f"{location} has other values in {keys[0]}: {', or '.join(causes)}. {_OVERWRITE}"
            )


def _inputs(plan: Plan) -> bytes:
    # S3 tells an object's versions apart by their content, so no two stores may share it.
    unique = {"generation": np.array(plan.record.generation)}
    return provenance.archive(provenance.pack(plans.recipes_of(plan))[1] | unique)


def _has_inputs(location: Location, record: Record) -> bool:
    try:
        provenance.unpack(location, record.recipes)
    except DgrfError:
        return False
    return True


def _is_seen_to_read(location: Location, plan: Plan) -> bool:
    """Catches the usual slip early. For a graph that hides its source, staging keeps us safe."""
    for array in plan.arrays.values():
        for source in batches.wrapped_by(array):
            # Through xarray's wrappers to the Zarr array inside them.
            while source is not None and not hasattr(source, "store_path"):
                source = getattr(source, "array", getattr(source, "_array", None))
            if source is not None and location.contains(source.store_path):
                return True
    return False
