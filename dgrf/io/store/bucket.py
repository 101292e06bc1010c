"""A store in an object store, through fsspec.

A request may reach the server long after its fence was asked. So a fenced write is conditional: it
holds only if the key is still empty, or still has the version seen before the fence was asked. It
can then never replace what a later run has written. It can fill a key that the later run has yet
to write, which is why each object is labelled with its generation.
"""

import contextlib
import errno
import functools
import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import fsspec

from dgrf.core import urls
from dgrf.core.parallel import spans
from dgrf.core.types import Plain
from dgrf.io.store.location import Buffer, Fence, Location, StoreError

if TYPE_CHECKING:
    from zarr.storage import FsspecStore, StorePath

# By protocol. Each is also the name of the extra that installs it.
_SERVICES = {
    **dict.fromkeys(["s3", "s3a"], "s3"),
    **dict.fromkeys(["gs", "gcs"], "gcs"),
    **dict.fromkeys(["az", "abfs", "abfss"], "azure"),
}
_LABEL_ARGUMENTS = {"s3": "Metadata", "gcs": "metadata"}  # adlfs has none
_LABEL = "dgrf-generation"
_LARGEST_REQUEST = 5 * 2**30  # bytes that S3 takes in one PUT
_KEYS_PER_REMOVAL = 1000  # S3's limit for one request
_SECRET_OPTION = re.compile("key|secret|token|pass|credential|connection_string|auth", re.I)
_NO_BUCKET = re.compile("NoSuchBucket|(bucket|container) does not exist", re.I)
_UNMET = ("PreconditionFailed", "412")
# S3's codes for a damaged upload or a lost race. s3fs reports them as a bad argument or no file.
_PASSING = (*_UNMET, "IncompleteBody", "BadDigest", "NoSuchUpload", "InvalidPart", "NoSuchKey")
_OPENING = threading.Lock()


class Bucket(Location):
    def __init__(self, url: str, options: dict[str, Plain]) -> None:
        urls.refuse_secrets(url)
        super().__init__(urls.without_secrets(url), list(_secrets_in(options)))
        self.url, self._options = url.rstrip("/"), options | {"use_listings_cache": False}
        self._protocol = url.partition("://")[0]
        self._service = _SERVICES.get(self._protocol, "")
        self.keeps_generations = self._service in _LABEL_ARGUMENTS

    def for_zarr(self) -> "FsspecStore":
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(self.url, self._options, read_only=True)

    def contains(self, zarr_path: "StorePath") -> bool:
        place = f"{getattr(zarr_path.store, 'path', '')}/{zarr_path.path}/"
        return place.lstrip("/").startswith(self._open("")[1].lstrip("/") + "/")

    def walk(self, key: str) -> Iterator[tuple[str, int]]:
        # One request lists a thousand objects, whatever folders they are in.
        for name, size in self.children(key).items():
            below = f"{key}/{name}"
            if size is None:
                yield from self._attempt("list", functools.partial(self._find, below)).items()
            else:
                yield below, size

    def generation_of(self, key: str) -> str | None:
        def read() -> str | None:
            files, path = self._open(key)
            with _unless_absent():
                if self._service == "s3":
                    return files.metadata(path).get(_LABEL)
                return (files.info(path).get("metadata") or {}).get(_LABEL)
            return None

        return self._attempt("read", read) if self.keeps_generations else None

    def try_conditions(self, key: str) -> None:
        """Only s3fs passes on both conditions, and not every S3 server heeds them."""

        def refuses(**condition: str) -> bool:
            files, path = self._open(key)
            try:
                files.pipe_file(path, b"tried", **condition)
            except Exception as error:
                if _is_unmet(error) or _is_unsupported(error):
                    return _is_unmet(error)
                raise
            return False

        def heeds_both() -> bool:
            self._write(key, b"trial", None, None)
            # If another run removes the object just now, the first try makes it again.
            creates = refuses(mode="create") or refuses(mode="create")
            return creates and refuses(IfMatch=f'"{"0" * 32}"')

        if self._service == "s3" and not self.stops_late_writes:
            self.stops_late_writes = self._attempt("write to", heeds_both)

    def _open(self, key: str) -> tuple[fsspec.AbstractFileSystem, str]:
        """The file system, which fsspec keeps for each thread, and the path of `key` in it."""
        options = dict(self._options)
        if self._service == "s3":  # its own two layers of retries would multiply ours
            settings: Plain = {"retries": {"total_max_attempts": 1}}
            # An argument would replace the whole table of the user's fsspec configuration.
            for given in (fsspec.config.conf.get("s3"), fsspec.config.conf.get("s3a"), options):
                settings |= (given or {}).get("config_kwargs") or {}
            options["config_kwargs"] = settings
        try:
            with _OPENING:
                files, root = fsspec.url_to_fs(self.url, **options)
        except ImportError:
            extra = self._service
            remedy = f"pip install 'dgrf[{extra}]'" if extra else "install its fsspec package"
            raise StoreError(f"{self._protocol}:// is not installed here; {remedy}.") from None
        if self._service == "s3":
            files.retries = 1
        return files, f"{root}/{key}".rstrip("/")

    def _lasting(self, error: Exception) -> str | None:
        kind = type(error).__name__
        if _code(error) in _PASSING:
            return None
        if isinstance(error, FileNotFoundError) or _NO_BUCKET.search(str(error)):
            bucket = re.split("[/@]", repr(self).partition("://")[2])[0]
            return f"the bucket {bucket!r} does not exist; create it first"
        if _is_refusal(error) or _is_refusal(error.__cause__):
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

    def _has(self, key: str) -> bool:
        return self._version(key) is not None

    def _version(self, key: str) -> str | None:
        """None if there is no such object."""
        files, path = self._open(key)
        with _unless_absent():
            return files.info(path).get("ETag", "")
        return None

    def _put(self, key: str, parts: Sequence[Buffer], fence: Fence | None) -> None:
        content = b"".join(parts)
        try:
            self._write(key, content, fence, None)
        except OSError as error:
            if not _is_unmet(error):
                raise
            self._write(key, content, fence, self._version(key))

    def _create(self, key: str, content: bytes) -> bool:
        files, path = self._open(key)
        try:
            files.pipe_file(path, content, mode="create")
        except Exception as error:
            if not (_is_unmet(error) or _is_unsupported(error)):
                raise
            if _is_unmet(error) or self._has(key):
                return False
            files.pipe_file(path, content)
        return True

    def _update(self, key: str, change: Callable[[bytes | None], bytes], fence: Fence) -> None:
        version, old = self._version(key), self._get(key)
        if (new := change(old)) != old:
            self._write(key, new, fence, version)

    def _write(self, key: str, content: bytes, fence: Fence | None, version: str | None) -> None:
        """With a fence, and where the server can, only if the object is still at `version`."""
        files, path = self._open(key)
        options: dict[str, object] = {}
        if fence is not None:
            fence.require()
            if self.keeps_generations:
                options[_LABEL_ARGUMENTS[self._service]] = {_LABEL: fence.generation}
            if self.stops_late_writes and version is None:
                options["mode"] = "create"
            elif self.stops_late_writes:  # s3fs would drop this condition from an upload in parts
                options |= {"IfMatch": version, "chunksize": _LARGEST_REQUEST}
        files.pipe_file(path, content, **options)

    def _children(self, key: str) -> dict[str, int | None]:
        files, path = self._open(key)
        with _unless_absent():
            return {
                name.rpartition("/")[2]: None if entry["type"] == "directory" else entry["size"]
                for entry in files.ls(path, detail=True)
                if (name := entry["name"].rstrip("/")) != path
            }
        return {}

    def _find(self, key: str) -> dict[str, int]:
        """The sizes of the object at `key`, or of all below it, by key."""
        files, path = self._open(key)
        with _unless_absent():
            return {
                key + name.removeprefix(path): entry["size"]
                for name, entry in files.find(path, detail=True).items()
                if f"{name}/".startswith(f"{path}/") and entry["type"] != "directory"
            }
        return {}

    def _remove(self, key: str, fence: Fence | None) -> None:
        """A bulk removal answers 200 even if it was refused, so we look at what is left."""
        keys = list(self._find(key))
        for _ in range(3):  # a few keys of a request may fail by chance
            if keys:
                self._remove_all(keys, fence)
                keys = sorted(self._find(key).keys() & keys)
            if not keys:
                return
        for left in keys:  # a request for one key does give its reason
            self._remove_all([left], fence, singly=True)
            if self._has(left):
                raise PermissionError(f"{left} is still there after its removal")

    def _remove_all(self, keys: list[str], fence: Fence | None, singly: bool = False) -> None:
        files, root = self._open("")
        for part in spans(len(keys), _KEYS_PER_REMOVAL):
            paths = [f"{root}/{key}" for key in keys[part]]
            if fence is not None:
                fence.require()
            if self._service == "azure" and not singly:
                files.rm(paths, expand_path=False)  # which would ask for each in turn
                continue
            # `rm` would take a name with a bracket or a star for a pattern.
            odd = {path for path in paths if singly or re.search(r"[*?\[]", path)}
            with _unless_absent():
                if plain := [path for path in paths if path not in odd]:
                    files.rm(plain)
            for path in odd:
                with _unless_absent():
                    files.rm_file(path)


def _code(error: Exception) -> str | None:
    """S3's own name for an error."""
    response = getattr(error.__cause__, "response", None)
    return response.get("Error", {}).get("Code") if isinstance(response, dict) else None


def _is_unmet(error: Exception) -> bool:
    """Whether a conditional write failed on its condition."""
    return isinstance(error, FileExistsError) or _code(error) in _UNMET


def _is_unsupported(error: Exception) -> bool:
    """Whether a conditional write failed because the server or its client knows no conditions."""
    unknown = ("NotImplemented", "501", "InvalidArgument", "InvalidRequest")
    unfit = ("NotImplementedError", "TypeError", "ParamValidationError")
    return _code(error) in unknown or type(error).__name__ in unfit


def _is_refusal(error: BaseException | None) -> bool:
    # gcsfs reports 403 as a plain OSError, and adlfs passes on Azure's own errors.
    status = getattr(error, "status_code", None) or getattr(error, "code", None)
    return (
        isinstance(error, PermissionError)
        or status in (401, 403)
        or str(error).startswith("Forbidden")
        or bool(re.search("Credential|Authentication", type(error).__name__))
    )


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
