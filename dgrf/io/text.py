"""A user's file as text, however it was saved."""

import codecs
import os
import stat
from collections.abc import Sequence
from pathlib import Path

from dgrf.core.errors import DgrfError

LARGEST_FILE = 2**30

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "big5", "mac_roman", "cp850", "cp866", "koi8_r"),
)


def read_bytes(path: str | os.PathLike[str], limit: int = LARGEST_FILE) -> bytes:
    try:
        status = Path(path).expanduser().stat()
        if stat.S_ISDIR(status.st_mode):
            raise DgrfError(f"{path} is a folder; name a file.")
        content = b""
        if status.st_size <= limit:
            with Path(path).expanduser().open("rb") as file:
                # A pipe does not tell its size.
                content = file.read() if stat.S_ISREG(status.st_mode) else file.read(limit + 1)
    except OSError as error:
        raise DgrfError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if max(status.st_size, len(content)) > limit:
        raise DgrfError(f"{path} is beyond the limit of {limit / 2**20:,.4g} MiB; thin it first.")
    return content


def decode(
    content: bytes, source: str, encoding: str | None = None, words: Sequence[str] = ()
) -> str:
    """`content` as text, with no byte-order mark and "\\n" line ends.

    Without `encoding` or a mark it is UTF-8 or UTF-16 if it can be, and otherwise Windows-1252.
    No file marks its code page, but `words` that it should hold can tell.
    """
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked(content, words)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise DgrfError(f"Unknown encoding {chosen!r}; give one such as 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(chosen, "replace").count("\n") + 1
        raise DgrfError(
            f"{source}, line {line}: this is not {chosen} text. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise DgrfError(f"{source} is not a text file. Unpack it, or save it as plain text.")
    # Files that were joined keep their marks, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(content: bytes, words: Sequence[str]) -> str:
    head = content[: 2**16]
    for name, high in ("utf-16-le", head[1::2]), ("utf-16-be", head[::2]):
        if 2 * high.count(0) > len(high) > 0 and len(content) % 2 == 0:
            return name
    if content.isascii() or _decodes(content, "utf-8"):
        return "utf-8"
    for name in _CODE_PAGES:
        start = head.decode(name, "replace").casefold()
        telling = (word.strip().casefold() in start for word in words if not word.isascii())
        if all(telling) and _decodes(content, name):
            return name
        if all(word.isascii() for word in words):
            break
    return "cp1252" if _decodes(content, "cp1252") else "latin-1"


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
