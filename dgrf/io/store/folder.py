"""A store on a disk.

Every change is one rename, into or out of the folder PARTIAL, and a fence is asked only once its
end of that rename exists there. Whoever takes the fence away then removes PARTIAL. So a rename
either came before that, or fails, however long its process was held up.
"""

import contextlib
import errno
import os
import random
import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from dgrf.io.store.location import OURS, PARTIAL, Buffer, Fence, Location

if TYPE_CHECKING:
    from zarr.storage import LocalStore, StorePath

T = TypeVar("T")

# From a network's disk, or from another run at work in the same folder.
_PASSING = (errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT, errno.ENOTEMPTY)
_UPDATE = ".update.partial"  # ends the name of an update's partial file
_UPDATE_ATTEMPTS = 10  # over about half a second, after which the usual retries take over


class Folder(Location):
    stops_late_writes = stops_late_removals = True

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self.url = os.path.abspath(os.path.expanduser(path))  # workers run somewhere else
        self.folder = Path(self.url)

    def free_bytes(self) -> float:
        nearest = next(path for path in Path(self.url, OURS).parents if path.exists())
        return shutil.disk_usage(nearest).free

    def for_zarr(self) -> "LocalStore":
        from zarr.storage import LocalStore

        return LocalStore(self.url, read_only=True)

    def contains(self, zarr_path: "StorePath") -> bool:
        root = getattr(zarr_path.store, "root", None) or getattr(zarr_path.store, "path", "")
        return Path(f"{root}/{zarr_path.path}").resolve().is_relative_to(Path(self.url).resolve())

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

    def _has(self, key: str) -> bool:
        # Opening asks a network disk's server, where a mere look may be answered from a cache.
        with contextlib.suppress(FileNotFoundError), open(f"{self.url}/{key}", "rb"):
            return True
        return False

    def _put(self, key: str, parts: Sequence[Buffer], fence: Fence | None) -> None:
        def place() -> None:
            with self._partial_file(key, parts, fence) as partial:
                os.replace(partial, f"{self.url}/{key}")

        _despite_removals(place)

    def _create(self, key: str, content: bytes) -> bool:
        def place(path: str = f"{self.url}/{key}") -> bool:
            with self._partial_file(key, [content], None) as partial:
                try:
                    os.link(partial, path)
                except OSError:  # either it exists, or this disk has no links
                    if os.path.exists(path):
                        return False
                    os.replace(partial, path)
                return True

        return _despite_removals(place)

    def _update(self, key: str, change: Callable[[bytes | None], bytes], fence: Fence) -> None:
        if change(old := self._get(key)) == old:
            return
        for attempt in range(_UPDATE_ATTEMPTS):
            with contextlib.suppress(FileNotFoundError, FileExistsError):
                return self._swap(key, change, fence)
            time.sleep(random.uniform(0, 0.001 * 2**attempt))  # so that rivals fall out of step
        raise OSError(errno.EBUSY, f"other runs keep changing {key}")

    def _swap(self, key: str, change: Callable[[bytes | None], bytes], fence: Fence) -> None:
        """Read and replace an object, or fail if another update may have come between the two.

        Each update makes its partial file, removes those of all other updates, and only then
        reads. So of two that overlap, one finds its file gone. No lock can be left held.
        """
        with self._partial_file(key, [], fence, _UPDATE) as partial:
            for rival in Path(partial).parent.glob(f"*{_UPDATE}"):
                if rival != Path(partial):
                    rival.unlink(missing_ok=True)
            new = change(self._get(key))
            with open(partial, "r+b") as file:  # which does not make it again
                file.write(new)
            os.replace(partial, f"{self.url}/{key}")

    def _children(self, key: str) -> dict[str, int | None]:
        found = {}
        with contextlib.suppress(FileNotFoundError), os.scandir(f"{self.url}/{key}") as entries:
            for entry in entries:
                with contextlib.suppress(FileNotFoundError):
                    found[entry.name] = None if entry.is_dir() else entry.stat().st_size
        return found

    def _remove(self, key: str, fence: Fence | None) -> None:
        path, bin = f"{self.url}/{key}", self._partial_name()

        def move_out(fence: Fence) -> None:
            fence.require()
            if os.path.lexists(path):
                os.makedirs(bin, exist_ok=True)
                fence.require()
                os.rename(path, f"{bin}/removed")

        if fence is not None:
            _despite_removals(lambda: move_out(fence))
        _despite_removals(lambda: _erase(path if fence is None else bin))

    def _partial_name(self, ending: str = ".partial") -> str:
        return f"{self.url}/{PARTIAL}/{uuid.uuid4().hex}{ending}"

    @contextlib.contextmanager
    def _partial_file(
        self, key: str, parts: Sequence[Buffer], fence: Fence | None, ending: str = ".partial"
    ) -> Iterator[str]:
        partial = self._partial_name(ending)
        if fence is not None:
            fence.require()  # or we would make folders in a store that has gone
        for folder in map(os.path.dirname, (partial, f"{self.url}/{key}")):
            if not os.path.isdir(folder):
                os.makedirs(folder, exist_ok=True)
        try:
            with open(partial, "wb") as file:
                file.writelines(parts)
            if fence is not None:
                fence.require()
            yield partial
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(partial)


def _erase(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        # Another run may be changing the folder; only a second pass tells that from a fault.
        shutil.rmtree(path, ignore_errors=True)
        if os.path.lexists(path):
            shutil.rmtree(path)
    elif os.path.lexists(path):
        os.unlink(path)


def _despite_removals(action: Callable[[], T]) -> T:
    """Try a few times over if another run removes a folder from under `action`."""
    for _ in range(4):
        with contextlib.suppress(FileNotFoundError, FileExistsError):
            return action()
    return action()
