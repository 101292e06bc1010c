"""Files that get their name only once they are whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dgrf.core.errors import DgrfError
from dgrf.core.urls import without_secrets


def local_path(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """`path`, if a file may be written there."""
    if "://" in str(path):
        raise DgrfError(
            f"{without_secrets(str(path))} is a URL; write to a local file and upload it."
        )
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        raise DgrfError(f"{target} is a folder or a device; name a file.")
    if target.exists() and not overwrite:
        raise DgrfError(f"{target} exists. Choose another name, or replace it with overwrite=True.")
    return target


@contextmanager
def staged(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """An empty file beside `path`, which replaces it if the block ends well."""
    target = Path(os.path.realpath(local_path(path, overwrite)))
    partial = target.with_name(f"{target.name[:48]}.{secrets.token_hex(4)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(exist_ok=False)
    except OSError as error:
        raise DgrfError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        local_path(path, overwrite)  # another program may have taken the name meanwhile
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def check_room(path: Path, size: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if size > free:
        raise DgrfError(
            f"The file needs {size / 1e9:,.1f} GB, but {path.parent} has {free / 1e9:,.1f} GB "
            "free. Export a part, or choose another disk."
        )
