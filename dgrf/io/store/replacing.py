"""Puts a new field in the place of nothing, or of another, so that no moment mixes the two.

Any Dask graph may read the very store that it is to replace, and no look at the graph can rule that
out. So unless dgrf built the whole graph, the new field is first written in full to a staged store
inside the old one, and is copied from there.
"""

from dataclasses import dataclass

from dgrf.core.errors import DgrfError
from dgrf.io.store import additions, leases, metadata
from dgrf.io.store.leases import Lease, LeaseLost
from dgrf.io.store.location import STAGED, WORK, Buffer, Location
from dgrf.io.store.provenance import INPUTS
from dgrf.io.store.record import (
    FRAME,
    ROOT,
    Frame,
    Root,
    frame_of,
    is_plain_name,
    read_root,
    spare_root,
)


@dataclass(frozen=True)
class Blueprint:
    """Every object of a new store but its blocks."""

    root: Root
    frame: Frame
    inputs: Buffer

    @classmethod
    def of(cls, location: Location, frame: Frame, inputs: Buffer) -> "Blueprint":
        root = Root.parse(frame[ROOT], location)
        assert root is not None
        return cls(root, frame, inputs)

    def save(self, lease: Lease) -> Lease:
        lease.put(INPUTS, self.inputs)
        metadata.save(lease, self.frame)
        return lease


def create(location: Location, new: Blueprint) -> Lease | None:
    """Begin a store where there is none. None if another run was faster."""
    # The root comes first, so that whatever an interruption leaves is known to be ours.
    if not location.create(ROOT, new.frame[ROOT]):
        return None
    return new.save(Lease.take(location, new.root.record))


def replace(location: Location, new: Blueprint) -> Lease:
    """Remove what dgrf put in a store, and begin `new` there. What a user keeps there stays."""
    record = new.root.record
    vacated, lease = _vacate(location, new)
    # First, so that no repair can bring the old root back. Our own files are written over and not
    # removed, since a removal that came late could take them from the next field.
    lease.put(FRAME, b"")
    abandoned = location.children(STAGED).keys() - {record.generation}
    for key in (*vacated.record.members, *(f"{STAGED}/{name}" for name in abandoned)):
        lease.remove(key)
    theirs = additions.find(location, vacated.record.members)
    lease = Lease(location, lease.name, record.generation)
    lease.edit_root(vacated.record, lambda _: new.root.listing(theirs))
    return new.save(lease)


def check(location: Location, root: Root, new: Blueprint) -> list[str]:
    """Refuse a replacement that could not succeed. Returns the names of the arrays to remove."""
    ours = _members(location, root)
    for name, size in location.children().items():
        # Some object stores go on listing a folder that has been emptied.
        taken = name in new.root.record.members and name not in ours
        if taken and (size is not None or any(location.walk(name))):
            raise DgrfError(f"{location} holds a {name!r} that dgrf did not write; move it away.")
    wanted = {dim: n for entry in new.root.listed.values() for dim, n in _sizes(entry).items()}
    for name, document in additions.find(location, ours).items():
        for dim, size in _sizes(document).items():
            if "/" not in name and wanted.get(dim, size) != size:
                raise DgrfError(
                    f"{location} holds a {name!r} that dgrf did not write, with {size} along {dim} "
                    f"where the new field has {wanted[dim]}; move it away."
                )
    leases.require_removal(location)
    return sorted({*ours, *new.root.record.members})


def staged_for(location: Location, root: Root) -> tuple[Location, Blueprint] | None:
    """The finished staged store that an interrupted overwrite was copying from, if any."""
    record = root.record
    generation = record.successor[1] if record.successor else record.generation
    if root.complete or not is_plain_name(generation):
        return None
    staged = location.below(f"{STAGED}/{generation}")
    theirs = Root.parse(staged.get(ROOT), staged)
    if theirs and theirs.complete and (frame := frame_of(staged, theirs.record)):
        return staged, Blueprint.of(staged, frame, staged.get(INPUTS) or b"")
    return None


def _vacate(location: Location, new: Blueprint, attempts: int = 4) -> tuple[Root, Lease]:
    """Mark the store as holding no field, and stop every run on it."""
    root = read_root(location)
    vacated = root.vacated(check(location, root, new), new.root.record)
    try:
        Lease.take(location, root.record).edit_root(root.record, lambda _: vacated)
        leases.revoke_all(location)
        location.remove(WORK)
        return vacated, Lease.take(location, vacated.record)
    except LeaseLost:  # another run has just ended, or changed the root
        if attempts == 1:
            raise
    return _vacate(location, new, attempts - 1)


def _members(location: Location, root: Root) -> list[str]:
    """The arrays that dgrf wrote. Stores of dgrf 0.1 list them only in their metadata."""
    names = root.record.members or (spare_root(location) or root).listed
    return sorted(filter(is_plain_name, {*names, *root.record.variables}))


def _sizes(document: additions.Document) -> dict[str, int]:
    return dict(zip(document.get("dimension_names") or (), document.get("shape", ()), strict=False))
