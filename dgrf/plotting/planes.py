"""Drawing one panel: a line or a plane of values, to scale, with data and wells on it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dgrf.core.types import Plain
from dgrf.plotting.cells import corners
from dgrf.plotting.colours import Colours, label_plainly
from dgrf.plotting.drawing import label
from dgrf.plotting.marks import Marks
from dgrf.plotting.panels import Panel

# A panel that is more elongated than this is stretched, and says so.
_THINNEST = 20


def shape_of(panel: Panel) -> tuple[float, float]:
    """A panel's width over its height, and by how much its upright axis is stretched."""
    if len(panel.axes) == 1:
        return 3.5, 1.0
    width, height = (np.ptp(_limits(panel, name)) for name in panel.axes)
    true = float(width / height)
    if 1 / _THINNEST <= true <= _THINNEST:
        return true, 1.0
    stretch = float(f"{true / (4 if true > 1 else 0.5):.1g}")
    return true / stretch, stretch


def draw(plot: Axes, panel: Panel, colours: Colours) -> None:
    plot.set(xlabel=label(panel.array[panel.axes[0]]), xlim=_limits(panel, panel.axes[0]))
    plot.set_title(panel.title)
    (_draw_line if len(panel.axes) == 1 else _draw_plane)(plot, panel, colours)


def _is_bent(panel: Panel) -> bool:
    """Whether it is a plane whose cells are not bounded by lines of its two coordinates."""
    return panel.array.ndim == 2 and any(panel.array[name].ndim > 1 for name in panel.axes)


def _corners(panel: Panel, name: str) -> np.ndarray:
    return corners(panel.array[name].variable.set_dims(panel.array.sizes).values)


def _limits(panel: Panel, name: str) -> tuple[float, float]:
    values = _corners(panel, name) if _is_bent(panel) else panel.array[name].values
    if panel.scattered or len(values) < 2 or _is_bent(panel):
        margin = 0.02 * np.ptp(values) or 0.5
        return values.min() - margin, values.max() + margin
    rising = np.sort(values)
    return 1.5 * rising[0] - 0.5 * rising[1], 1.5 * rising[-1] - 0.5 * rising[-2]


def _draw_line(plot: Axes, panel: Panel, colours: Colours) -> None:
    (name,) = panel.axes
    array = panel.array.sortby(name)
    joins = "steps-mid" if colours.scale == "classes" else "default"
    plot.plot(array[name].values, array.values, linewidth=0.7, drawstyle=joins)
    plot.set_ylabel(label(array))
    if panel.marks and panel.marks.values is not None and name in panel.marks.places:
        size = 18 if len(panel.marks.values) < 300 else 1
        plot.scatter(panel.marks.places[name], panel.marks.values, size, "black", zorder=3)
    if colours.scale == "log":
        plot.set_yscale("log")
        label_plainly(plot.yaxis)


def _draw_plane(plot: Axes, panel: Panel, colours: Colours) -> None:
    array, (across, up) = panel.array, panel.axes
    paint: dict[str, Plain] = {"norm": colours.norm, "cmap": colours.cmap, "rasterized": True}
    x, y = array[across], array[up]
    if panel.scattered:
        size = np.clip(40_000 / array.size, 2, 30)
        plot.scatter(x.values, y.values, size, array.values, linewidths=0, **paint)
    elif _is_bent(panel):
        plot.pcolormesh(_corners(panel, across), _corners(panel, up), array.values, **paint)
    else:
        values = array.transpose(*y.dims, *x.dims).values
        plot.pcolormesh(x.values, y.values, values, shading="nearest", **paint)
    if panel.marks and panel.marks.places.keys() >= {across, up}:
        _draw_paths(plot, panel.marks, panel.axes)
        _draw_marks(plot, panel.marks, panel.axes, paint)
    downwards = y.attrs.get("positive") == "down"
    plot.set(ylabel=label(y), ylim=_limits(panel, up)[:: -1 if downwards else 1])
    _, stretch = shape_of(panel)
    plot.set_aspect(stretch)
    longest = max(len(f"{end:.0f}") for end in _limits(panel, across))
    plot.locator_params(axis="x", nbins=3 if longest > 4 else "auto")
    if stretch != 1:
        plot.set_title(", ".join(filter(None, [panel.title, f"{up} scaled ×{stretch:g}"])))


def _draw_paths(plot: Axes, marks: Marks, axes: tuple[str, ...]) -> None:
    """Thin lines: on a plan every well, and on a section those that meet it."""
    if not (paths := marks.paths) or not paths.places.keys() >= set(axes):
        return
    if "z" in axes:
        paths = paths[np.isin(paths.wells, marks.wells)]
    if len(paths.wells):
        lines = np.split(_points(paths, axes), np.flatnonzero(np.diff(paths.wells)) + 1)
        plot.add_collection(LineCollection(lines, colors="black", linewidths=0.8))
        x, y = np.transpose([line[0] for line in lines])
        plot.scatter(x, y, 5, "black", linewidths=0)


def _draw_marks(plot: Axes, marks: Marks, axes: tuple[str, ...], paint: dict[str, Plain]) -> None:
    """Dots with a rim, which along a well join into one outlined strip."""
    points, rows = _points(marks, axes), marks.joined()
    (x, y), size = points.T, 22 if len(points) < 1000 else 8
    if marks.values is None:
        plot.scatter(x, y, 5, "black", linewidths=0, zorder=2)
        return
    # Each sample colours the well half way to its neighbours.
    ends = np.r_[rows, rows + 1]
    halves = np.stack([points[ends], np.tile((points[rows] + points[rows + 1]) / 2, (2, 1))], 1)
    plot.scatter(x, y, 2 * size, "black", linewidths=0, zorder=2)
    if len(rows):
        rim = LineCollection(list(halves), colors="black", linewidths=np.sqrt(2 * size))
        strip = LineCollection(list(halves), array=marks.values[ends], linewidths=np.sqrt(size))
        strip.set(antialiased=False, **paint)
        plot.add_collection(rim)
        plot.add_collection(strip)
    plot.scatter(x, y, size, marks.values, linewidths=0, zorder=2, **paint)


def _points(marks: Marks, axes: tuple[str, ...]) -> np.ndarray:
    return np.column_stack([marks.places[name] for name in axes])
