"""A folder or a bucket's prefix, as whole objects by key. Nothing else touches a store's bytes."""

import copy
import math
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, Self, TypeAlias, TypeVar

import dask

from dgrf.core import checks, urls
from dgrf.core.errors import DgrfError

if TYPE_CHECKING:
    import zarr.abc.store
    from zarr.storage import StorePath

T = TypeVar("T")
Store: TypeAlias = "str | os.PathLike[str] | Location"
Options = Mapping[str, object] | None
Buffer = bytes | memoryview

OURS = "_dgrf"
WORK = f"{OURS}/work"  # what only an unfinished store needs
STAGED = f"{OURS}/staged"  # by generation: new fields that wait to replace the one in the store
PARTIAL = f"{WORK}/partial"  # files on their way into or out of a folder

_RETRY_SECONDS = 120  # long enough for a server to restart
_FIRST_CONTACT = 2.0  # seconds of retries for a store that has never answered: likely a typing slip


class StoreError(DgrfError):
    """The store could not be reached, read or written."""


class Fence(Protocol):
    """The right to change a store, which another process may take away at any moment."""

    @property
    def generation(self) -> str: ...

    def require(self) -> None:
        """Raise if the right has been taken away."""


def locate(store: Store, storage_options: Options = None) -> "Location":
    """The location of a path or URL."""
    from dgrf.io.store.bucket import Bucket
    from dgrf.io.store.folder import Folder

    if isinstance(store, Location):
        return store
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise DgrfError(f"store must be a path or a URL, not {checks.show(type(store).__name__)}.")
    if not isinstance(storage_options, Mapping | None):
        raise DgrfError("storage_options must be a dict of the file system's arguments.")
    url = os.fspath(store).removeprefix("file://")
    return Bucket(url, dict(storage_options or {})) if "://" in url else Folder(url)


class Location(ABC):
    """Each operation is retried while its fault may pass, and else raises a `StoreError`.

    A change with a `fence` asks it before every attempt. A request can still be held up after
    that; `stops_late_writes` and `stops_late_removals` say whether the storage then refuses it.
    """

    url: str
    folder: Path | None = None  # where it lies, if on a disk
    keeps_generations = False  # whether `generation_of` can tell
    stops_late_writes = False
    stops_late_removals = False

    def __init__(self, name: str, secrets: Sequence[str] = ()) -> None:
        self._name, self._secrets = name, secrets
        self._patience = float(dask.config.get("dgrf.retry-seconds", _RETRY_SECONDS))
        self._answered = False

    def __repr__(self) -> str:
        return self._name

    def get(self, key: str) -> bytes | None:
        """An object, or None if there is none."""
        return self._attempt("read", lambda: self._get(key))

    def has(self, key: str) -> bool:
        return self._attempt("read", lambda: self._has(key))

    def generation_of(self, key: str) -> str | None:
        """The generation of the fence that an object was written with, if the storage keeps it."""
        return None

    def put(self, key: str, *parts: Buffer, fence: Fence | None = None) -> None:
        """Store the joined buffers. Readers see all of the object or none."""
        self._attempt("write to", lambda: self._put(key, parts, fence))

    def create(self, key: str, content: bytes) -> bool:
        """As `put`, unless the object exists; of several who try at once, one succeeds."""
        # An earlier attempt may have succeeded though its answer was lost.
        made = self._attempt("write to", lambda: self._create(key, content))
        return made or self.get(key) == content

    def update(self, key: str, change: Callable[[bytes | None], bytes], fence: Fence) -> None:
        """Replace an object by `change` of it. `change` may be called again on its own result."""
        self._attempt("write to", lambda: self._update(key, change, fence))

    def children(self, key: str = "") -> dict[str, int | None]:
        """The sizes of the objects directly under `key`, by name, and None for each folder."""
        return self._attempt("list", lambda: self._children(key))

    def walk(self, key: str) -> Iterator[tuple[str, int]]:
        """The key and size of every object under `key`, with no more than a folder in memory."""
        for name, size in self.children(key).items():
            if size is None:
                yield from self.walk(f"{key}/{name}")
            else:
                yield f"{key}/{name}", size

    def remove(self, key: str, fence: Fence | None = None) -> None:
        """Remove an object, or all under a key, if any. Returns only once they are gone."""
        self._attempt("remove from", lambda: self._remove(key, fence))

    def try_conditions(self, key: str) -> None:  # noqa: B027
        """Find out `stops_late_writes` by writing to a spare key."""

    def free_bytes(self) -> float:
        return math.inf

    def hasty(self) -> Self:
        """The same place with few retries, for tidying up after a failure."""
        twin = copy.copy(self)
        twin._patience = min(self._patience, 0.5)
        return twin

    def below(self, key: str) -> Self:
        """A store inside this one. Messages call it by this one's name."""
        inner = copy.copy(self)
        inner.url, inner.folder = f"{self.url}/{key}", self.folder and self.folder / key
        return inner

    def scrub(self, text: object) -> str:
        """`text` on one line, with no secret in it."""
        line = urls.without_secrets(" ".join(str(text).split()))
        for secret in self._secrets:
            line = line.replace(secret, "***")
        return line

    @abstractmethod
    def for_zarr(self) -> "zarr.abc.store.Store":
        """What Zarr reads this location through."""

    @abstractmethod
    def contains(self, zarr_path: "StorePath") -> bool:
        """Whether the array at a Zarr path lies here."""

    def _attempt(self, verb: str, action: Callable[[], T]) -> T:
        patience = self._patience if self._answered else min(self._patience, _FIRST_CONTACT)
        deadline, pause = time.monotonic() + patience, 0.1
        while True:
            try:
                result = action()
            except DgrfError:
                raise
            except Exception as error:
                reason = self._lasting(error)
                if reason is None and time.monotonic() + pause > deadline:
                    reason = f"no good answer in {patience:g} s ({error})"
            else:
                self._answered = True
                return result
            if reason is not None:
                # Raised out here, so that it keeps no link to an error that may hold a secret.
                raise StoreError(f"Cannot {verb} {self}: {self.scrub(reason).rstrip('.')}.")
            time.sleep(pause)
            pause = min(2 * pause, 5.0)

    @abstractmethod
    def _lasting(self, error: Exception) -> str | None:
        """Why trying again is of no use; None if it may be."""

    @abstractmethod
    def _get(self, key: str) -> bytes | None: ...

    @abstractmethod
    def _has(self, key: str) -> bool: ...

    @abstractmethod
    def _put(self, key: str, parts: Sequence[Buffer], fence: Fence | None) -> None: ...

    @abstractmethod
    def _create(self, key: str, content: bytes) -> bool: ...

    @abstractmethod
    def _update(self, key: str, change: Callable[[bytes | None], bytes], fence: Fence) -> None: ...

    @abstractmethod
    def _children(self, key: str) -> dict[str, int | None]: ...

    @abstractmethod
    def _remove(self, key: str, fence: Fence | None) -> None: ...
