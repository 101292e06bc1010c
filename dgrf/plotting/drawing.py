"""What all figures share. None touches pyplot, so none needs a display or leaves state behind."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from dgrf.core import checks
from dgrf.core.types import Plain
from dgrf.io.staging import staged

# Each extension's metadata. Without dates, a job that is run again makes the same bytes, and so
# can tell its own picture from a file that it must not replace.
_FORMATS: dict[str, dict[str, None] | None] = {
    ".png": None,
    ".pdf": {"CreationDate": None},
    ".svg": {"Date": None},
    ".jpg": None,
    ".jpeg": None,
}
_STYLE: Plain = {
    # Names come from users' files, where $ and _ are not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "axes.titlesize": 9,
    "font.size": 9,
    "figure.constrained_layout.use": True,
}


@contextmanager
def style() -> Iterator[None]:
    """Figures must be both made and rendered within this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def format_of(path: str | os.PathLike[str]) -> str:
    return checks.choice("picture format", Path(path).suffix.lower(), _FORMATS)


def rendered(figure: Figure, format: str = ".png") -> bytes:
    buffer, metadata = io.BytesIO(), _FORMATS[format]
    with matplotlib.rc_context({"svg.hashsalt": "dgrf"}):
        figure.savefig(buffer, format=format[1:], dpi=130, bbox_inches="tight", metadata=metadata)
    return buffer.getvalue()


def save(figure: Figure, path: str | os.PathLike[str], overwrite: bool) -> None:
    content = rendered(figure, format_of(path))
    with staged(path, overwrite) as partial:
        partial.write_bytes(content)


def label(array: xr.DataArray) -> str:
    """A name with its units."""
    units = array.attrs.get("units")
    text = f"{str(array.name)[:60]} ({str(units)[:30]})" if units else str(array.name)[:60]
    return "".join(c if c.isprintable() else " " for c in text)
