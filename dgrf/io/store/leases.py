"""The right to change a store. Every change that decides a field's values goes through a `Lease`.

A lease is a small object in the store itself, so removing the leases stops every run, wherever it
is. A run first writes its lease, and then checks that the root is still of its generation. An
overwrite first changes the root, and then removes the leases. In whatever order these four steps
fall, the old run stops. `folder.py` and `bucket.py` deal with a request that is under way by then.
"""

import contextlib
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dgrf.core.errors import DgrfError
from dgrf.io.store.location import PARTIAL, WORK, Buffer, Location
from dgrf.io.store.record import ROOT, Record, Root, frame_of, is_whole, root_in, spare_root

LEASES = f"{WORK}/leases"
_TRIAL = f"{WORK}/trial"


class LeaseLost(DgrfError):
    """The store has been cancelled, finished or replaced by another process."""


@dataclass(frozen=True)
class Lease:
    """The right of the run `name` to change one generation of a store."""

    location: Location
    name: str
    generation: str

    @classmethod
    def take(cls, location: Location, record: Record) -> "Lease":
        """A lease on the store of `record`, if that is still the one at `location`."""
        lease = cls.unchecked(location, record)
        lease._own(root_in(location.get(ROOT), location), record)
        return lease

    @classmethod
    def unchecked(cls, location: Location, record: Record) -> "Lease":
        """For a caller that goes on to check the root itself."""
        location.try_conditions(_TRIAL)
        lease = cls(location, uuid.uuid4().hex, record.generation)
        location.put(lease._key, b"held")
        return lease

    def is_held(self) -> bool:
        return self.location.has(self._key)

    def require(self) -> None:
        if not self.is_held():
            raise LeaseLost(
                f"The run on {self.location} was cancelled. What it wrote is kept for a resume, "
                "unless the store has been overwritten."
            )

    def put(self, key: str, *parts: Buffer) -> None:
        with self._undoing_if_late(key, lambda content: content == b"".join(parts)):
            self.location.put(key, *parts, fence=self)

    def edit_root(self, record: Record, change: Callable[[Root], Root]) -> None:
        """Change the root of the store of `record`, keeping whatever else it has by now."""

        def changed(content: bytes | None) -> bytes:
            root = root_in(content, self.location)
            if content and root and written and content == written[-1]:
                return content  # an earlier attempt did arrive
            written.append(change(self._own(root, record)).encode())
            return written[-1]

        written: list[bytes] = []
        with self._undoing_if_late(ROOT, written.__contains__):
            self.location.update(ROOT, changed, self)

    def remove(self, key: str) -> None:
        try:
            self.location.remove(key, self)
        finally:
            if not self.location.stops_late_removals and not self.is_held():
                reopen_if_broken(self.location)

    def release(self) -> None:
        """Remove what only an unfinished store needs, and with it every lease."""
        with contextlib.suppress(DgrfError):  # leftovers do no harm
            if self.is_held():
                self.location.hasty().remove(WORK)

    @property
    def _key(self) -> str:
        return f"{LEASES}/{self.name}"

    def _own(self, root: Root | None, record: Record) -> Root:
        if root is None or not root.record.is_same_store(record):
            raise LeaseLost(f"Another job has replaced {self.location}, so this run is cancelled.")
        return root

    @contextlib.contextmanager
    def _undoing_if_late(self, key: str, is_ours: Callable[[bytes], bool]) -> Iterator[None]:
        """Where the storage lets a late write through, take it back out of another's store."""
        location = self.location
        try:
            yield
        finally:
            late = not location.stops_late_writes and not self.is_held()
            if late and is_ours(content := location.get(key) or b""):
                self._undo(key, content)
                self.require()

    def _undo(self, key: str, content: bytes) -> None:
        location = self.location
        if key != ROOT:
            root = root_in(location.get(ROOT), location)
            if root and root.record.generation != self.generation:
                location.remove(key)
                reopen_if_broken(location)
        elif ours := Root.parse(content, location):
            # We may have replaced the root itself, so only its spare copy tells whose it was.
            theirs = spare_root(location) or ours.vacated([*ours.record.members], ours.record)
            if not theirs.record.is_same_store(ours.record):
                location.put(ROOT, theirs.encode())


def revoke_all(location: Location) -> None:
    location.remove(LEASES)
    if location.folder:
        location.remove(PARTIAL)


def require_removal(location: Location) -> None:
    """Fail now, before anything is lost, if we have no right to remove objects."""
    location.put(_TRIAL, b"")
    location.remove(_TRIAL)


def reopen_if_broken(location: Location) -> bool:
    """Mark a complete store unfinished if it lacks an object, as after a late removal."""
    root = root_in(location.get(ROOT), location)
    if not (root and root.complete) or (
        frame_of(location, root.record) and is_whole(location, root)
    ):
        return False
    Lease.take(location, root.record).edit_root(root.record, Root.reopened)
    return True
