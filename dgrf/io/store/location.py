"""A folder or a bucket's prefix, as whole objects by key. Nothing else touches a store's bytes."""

import contextlib
import copy
import errno
import math
import os
import re
import shutil
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import dask
import fsspec

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.io.store.layout import Buffer

if TYPE_CHECKING:
    import zarr.abc.store
    from zarr.storage import StorePath

T = TypeVar("T")
Store: TypeAlias = "str | os.PathLike[str] | Location"
Options = Mapping[str, object] | None

OURS = "_dgrf"
WORK = f"{OURS}/work"  # what only an unfinished store needs

_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "az": "azure", "abfs": "azure"}
_SECRET_OPTION = re.compile("key|secret|token|pass|credential|connection_string|auth", re.I)
_SECRET_IN_URL = re.compile(r"(?<=://)[^/\s]*@|\?[^\s'\"]*")
_NO_BUCKET = re.compile("NoSuchBucket|(bucket|container) does not exist", re.I)
_PASSING = (errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT)  # on a network's disk
_FIRST_CONTACT = 2.0  # seconds of retries for a store that has never answered


class StoreError(DgrfError):
    """The store could not be reached, read or written."""


def locate(store: Store, storage_options: Options = None) -> "Location":
    """The location of a path or URL."""
    if isinstance(store, Location):
        return store
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise DgrfError(f"store must be a path or a URL, not {checks.show(type(store).__name__)}.")
    if not isinstance(storage_options, Mapping | None):
        raise DgrfError("storage_options must be a dict of the file system's arguments.")
    url = os.fspath(store).removeprefix("file://")
    return _Bucket(url, dict(storage_options or {})) if "://" in url else _Folder(url)


class Location(ABC):
    """Each operation is retried while its fault may pass, and else raises a `StoreError`."""

    url: str

    def __init__(self, name: str, secrets: Sequence[str] = ()) -> None:
        self._name, self._secrets = name, secrets
        self._patience = float(dask.config.get("dgrf.retry-seconds", 120))
        self._answered = False

    def __repr__(self) -> str:
        return self._name

    def get(self, key: str) -> bytes | None:
        """An object, or None if there is none."""
        return self._attempt("read", lambda: self._get(key))

    def put(self, key: str, *parts: Buffer) -> None:
        """Store the joined buffers. Readers see all of the object or none."""
        self._attempt("write to", lambda: self._put(key, parts, replace=True))

    def create(self, key: str, content: bytes) -> bool:
        """As `put`, unless the object exists; of several who try at once, one succeeds."""
        return self._attempt("write to", lambda: self._put(key, [content], replace=False))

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

    def remove(self, key: str) -> None:
        """Remove an object, or all under a key, if any."""
        self._attempt("remove from", lambda: self._remove(key))

    @property
    def folder(self) -> Path | None:
        """Where it lies, if on a disk."""
        return None if "://" in self.url else Path(self.url)

    def free_bytes(self) -> float:
        return math.inf

    def hasty(self) -> "Location":
        """The same place with few retries, for tidying up after a failure."""
        twin = copy.copy(self)
        twin._patience = min(self._patience, 0.5)
        return twin

    @abstractmethod
    def for_zarr(self) -> "zarr.abc.store.Store":
        """What Zarr reads this location through."""

    def contains(self, zarr_path: "StorePath") -> bool:
        """Whether the array at a Zarr `StorePath` lies here."""
        store = zarr_path.store
        place = f"{getattr(store, 'root', None) or getattr(store, 'path', '')}/{zarr_path.path}/"
        if self.folder:
            return (os.path.realpath(place) + os.sep).startswith(
                os.path.realpath(self.url) + os.sep
            )
        return place.lstrip("/").startswith(self.url.partition("://")[2].lstrip("/") + "/")

    def scrub(self, text: object) -> str:
        """`text` on one line, with no secret in it."""
        line = _SECRET_IN_URL.sub("", " ".join(str(text).split()))
        for secret in self._secrets:
            line = line.replace(secret, "***")
        return line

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
    def _put(self, key: str, parts: Sequence[Buffer], replace: bool) -> bool: ...

    @abstractmethod
    def _children(self, key: str) -> dict[str, int | None]: ...

    @abstractmethod
    def _remove(self, key: str) -> None: ...


class _Folder(Location):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        self.url = os.path.abspath(os.path.expanduser(path))  # workers run somewhere else

    def free_bytes(self) -> float:
        nearest = next(path for path in Path(self.url, OURS).parents if path.exists())
        return shutil.disk_usage(nearest).free

    def for_zarr(self) -> "zarr.abc.store.Store":
        from zarr.storage import LocalStore

        return LocalStore(self.url, read_only=True)

    def _lasting(self, error: Exception) -> str | None:
        number, text = getattr(error, "errno", None), getattr(error, "strerror", None) or error
        if number in (errno.ENOSPC, errno.EDQUOT):
            return f"{text}. Make room and run again; what is written is kept"
        if number == errno.ENOTDIR:
            return "a file is in the way, and a store is a folder; choose another output"
        return None if number in _PASSING else str(text)

    def _get(self, key: str) -> bytes | None:
        with contextlib.suppress(FileNotFoundError), open(f"{self.url}/{key}", "rb") as file:
            return file.read()
        return None

    def _put(self, key: str, parts: Sequence[Buffer], replace: bool) -> bool:
        path, partial = f"{self.url}/{key}", f"{self.url}/{WORK}/{uuid.uuid4().hex}.partial"
        for folder in map(os.path.dirname, (partial, path)):
            if not os.path.isdir(folder):
                os.makedirs(folder, exist_ok=True)
        try:
            with open(partial, "wb") as file:
                file.writelines(parts)
            if not replace:
                try:
                    os.link(partial, path)
                    return True
                except OSError:  # either it exists, or this disk has no links
                    if os.path.exists(path):
                        return False
            os.replace(partial, path)
            return True
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(partial)

    def _children(self, key: str) -> dict[str, int | None]:
        found = {}
        with contextlib.suppress(FileNotFoundError), os.scandir(f"{self.url}/{key}") as entries:
            for entry in entries:
                with contextlib.suppress(FileNotFoundError):
                    found[entry.name] = None if entry.is_dir() else entry.stat().st_size
        return found

    def _remove(self, key: str) -> None:
        path = f"{self.url}/{key}"
        if os.path.isdir(path) and not os.path.islink(path):
            # Another run may be changing the folder; only a second pass tells that from a fault.
            shutil.rmtree(path, ignore_errors=True)
            with contextlib.suppress(FileNotFoundError):
                shutil.rmtree(path)
        else:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(path)


class _Bucket(Location):
    def __init__(self, url: str, options: dict[str, Plain]) -> None:
        super().__init__(_SECRET_IN_URL.sub("", url), list(_secrets_in(options)))
        self.url, self._options = url.rstrip("/"), options
        self._protocol = url.partition("://")[0]

    def for_zarr(self) -> "zarr.abc.store.Store":
        from zarr.storage import FsspecStore

        options = {"use_listings_cache": False} | self._options
        return FsspecStore.from_url(self.url, options, read_only=True)

    def walk(self, key: str) -> Iterator[tuple[str, int]]:
        # One request lists a thousand objects, whatever folders they are in.
        for name, size in self.children(key).items():
            below = f"{key}/{name}"
            if size is None:
                yield from self._attempt("list", lambda below=below: self._find(below))  # type: ignore[misc]
            else:
                yield below, size

    def _open(self, key: str) -> tuple[fsspec.AbstractFileSystem, str]:
        """The file system, which fsspec keeps for each thread, and the path of `key` in it."""
        options: dict[str, Plain] = {"use_listings_cache": False} | self._options
        if _EXTRAS.get(self._protocol) == "s3":  # its own two layers of retries would multiply ours
            once = {"retries": {"total_max_attempts": 1}}
            options["config_kwargs"] = once | options.get("config_kwargs", {})
        try:
            with _OPENING:
                files, root = fsspec.url_to_fs(self.url, **options)
        except ImportError:
            extra = _EXTRAS.get(self._protocol)
            remedy = f"pip install 'dgrf[{extra}]'" if extra else "install its fsspec package"
            raise StoreError(f"{self._protocol}:// is not installed here; {remedy}.") from None
        if _EXTRAS.get(self._protocol) == "s3":
            files.retries = 1
        return files, f"{root}/{key}".rstrip("/")

    def _lasting(self, error: Exception) -> str | None:
        kind = type(error).__name__
        if isinstance(error, FileNotFoundError) or _NO_BUCKET.search(str(error)):
            bucket = repr(self).partition("://")[2].partition("/")[0]
            return f"the bucket {bucket!r} does not exist; create it first"
        if isinstance(error, PermissionError) or re.search("Credential|Authentication", kind):
            return f"access is refused ({error}). Check the credentials and what they allow"
        mistaken = ValueError | TypeError | NotImplementedError
        if isinstance(error, mistaken) or kind in ("ParamValidationError", "ProfileNotFound"):
            return f"{error}. Check the URL and storage_options"
        return str(error) if getattr(error, "errno", None) == errno.EINVAL else None

    def _get(self, key: str) -> bytes | None:
        files, path = self._open(key)
        with _unless_absent():
            return files.cat_file(path)
        return None

    def _put(self, key: str, parts: Sequence[Buffer], replace: bool) -> bool:
        (files, path), content = self._open(key), b"".join(parts)
        if not replace:
            try:
                files.pipe_file(path, content, mode="create")
                return True
            except OSError:  # either it exists, or this server has no conditional writes
                if (found := self._get(key)) is not None:
                    return found == content
        files.pipe_file(path, content)
        return True

    def _children(self, key: str) -> dict[str, int | None]:
        files, path = self._open(key)
        with _unless_absent():
            return {
                name.rpartition("/")[2]: None if entry["type"] == "directory" else entry["size"]
                for entry in files.ls(path, detail=True)
                if (name := entry["name"].rstrip("/")) != path
            }
        return {}

    def _find(self, key: str) -> list[tuple[str, int]]:
        files, path = self._open(key)
        found = files.find(path, detail=True)
        return [(key + name.removeprefix(path), entry["size"]) for name, entry in found.items()]

    def _remove(self, key: str) -> None:
        # Not `rm`, which would take a name with a bracket or a star for a pattern.
        files, path = self._open(key)
        with _unless_absent():
            names = [name for name in files.find(path) if f"{name}/".startswith(f"{path}/")]
            plain = [name for name in names if not re.search(r"[*?\[]", name)]
            if plain:
                files.rm(plain)
            for name in set(names) - set(plain):
                files.rm_file(name)


_OPENING = threading.Lock()


@contextlib.contextmanager
def _unless_absent() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        if _NO_BUCKET.search(str(error)):
            raise


def _secrets_in(options: Mapping[str, object], secret: bool = False) -> Iterator[str]:
    for name, value in options.items():
        hidden = secret or bool(_SECRET_OPTION.search(str(name)))
        if isinstance(value, Mapping):
            yield from _secrets_in(value, hidden)
        elif hidden and isinstance(value, str) and len(value) > 3:
            yield value
