"""A colour scale that suits the values: linear, logarithmic, or a colour for each class."""

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from dgrf.core.errors import DgrfError

SCALES = ("auto", "linear", "log", "classes")
_MOST_CLASSES = 20  # as many colours as can be told apart
_TAILS = 0.002  # the share of values beyond each end of a scale
# A log-normal field passes both where the σ of its logarithm is over about 0.5.
_LEAST_SKEW, _LEAST_RATIO = 4, 10


class Colours(ScalarMappable):
    """The scale for a field's `values`. `data` may hold classes that these lack."""

    def __init__(self, values: np.ndarray, data: np.ndarray, scale: str) -> None:
        values = values[np.isfinite(values)].astype(float)
        self.scale = (_suited(values) if scale == "auto" else scale) if values.size else "linear"
        if self.scale == "classes":
            self._codes = np.union1d(values, data[data == data.round()])
            super().__init__(*_classes(self._codes))
            return
        if self.scale == "log" and not (values := values[values > 0]).size:
            raise DgrfError("A log scale needs values above 0; choose the linear scale.")
        low, high = np.quantile(values, [_TAILS, 1 - _TAILS]) if values.size else (0, 1)
        if self.scale == "log":  # values of 0 or less take the lowest colour
            low, high = (low, high) if high > low else (low / 2, low * 2)
            super().__init__(LogNorm(low, high, clip=True), "viridis")
        else:
            low, high = (low, high) if high > low else (low - 1, low + 1)
            super().__init__(Normalize(low, high), "viridis")

    def label(self, bar: Colorbar) -> None:
        if isinstance(self.norm, BoundaryNorm):
            middles = (self.norm.boundaries[1:] + self.norm.boundaries[:-1]) / 2
            bar.set_ticks(middles.tolist(), labels=[f"{code:.9g}" for code in self._codes])
            bar.minorticks_off()
        elif self.scale == "log":
            label_plainly(bar.ax.yaxis)


def label_plainly(axis: Axis) -> None:
    """Numbers on a log axis, whose own labels need the mathematics that `style` turns off."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def _suited(values: np.ndarray) -> str:
    if (values == values.round()).all() and 1 < len(np.unique(values)) <= _MOST_CLASSES:
        return "classes"
    low, middle, high = np.quantile(values, [_TAILS, 0.5, 1 - _TAILS])
    skewed = high - middle > _LEAST_SKEW * (middle - low) and high > _LEAST_RATIO * low
    return "log" if skewed and values.min() > 0 else "linear"


def _classes(codes: np.ndarray) -> tuple[BoundaryNorm, ListedColormap]:
    if len(codes) > _MOST_CLASSES:
        raise DgrfError(
            f"{len(codes):,} different values are too many to draw as classes, of which "
            f"{_MOST_CLASSES} can be told apart; choose the linear scale."
        )
    pairs = matplotlib.colormaps["tab20"](np.arange(20))
    palette = np.concatenate([pairs[::2], pairs[1::2]])  # the strong colours first
    # A small code keeps its colour in every picture, whichever others are there.
    small = np.isin(codes, np.arange(_MOST_CLASSES)).all()
    edges = np.r_[codes[0] - 0.5, (codes[1:] + codes[:-1]) / 2, codes[-1] + 0.5]
    colours = palette[codes.astype(int)] if small else palette[: len(codes)]
    return BoundaryNorm(edges, len(codes)), ListedColormap(colours)
