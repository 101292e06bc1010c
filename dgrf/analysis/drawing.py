"""What all figures share. None touches pyplot, so none needs a display or leaves state behind."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

_STYLE: Any = {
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


def rendered(figure: Figure, format: str = "png") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format, dpi=130, bbox_inches="tight")
    return buffer.getvalue()


def label(array: xr.DataArray) -> str:
    """A name with its units."""
    units = array.attrs.get("units")
    text = f"{str(array.name)[:60]} ({str(units)[:30]})" if units else str(array.name)[:60]
    return "".join(c if c.isprintable() else " " for c in text)
