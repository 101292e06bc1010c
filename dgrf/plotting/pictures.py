"""Slices of a field, drawn to scale, with the data on them."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Plain
from dgrf.data import Data
from dgrf.io.selection import as_dataset, leading, standard, with_variables
from dgrf.io.staging import local_path
from dgrf.plotting.drawing import format_of, label, save, style
from dgrf.plotting.panels import BUDGET, Marks, Panel, marks_for, panels_of
from dgrf.plotting.windows import nearest_nodes, thickness

_MOST_VARIABLES = 8
# A panel that is more elongated than this is stretched, and says so.
_THINNEST = 20
_WIDTH = 10.0  # inches


def save_slices(
    field: xr.DataArray | xr.Dataset,
    path: str | os.PathLike[str],
    data: Data | None = None,
    *,
    variable: str | Sequence[str] | None = None,
    isel: Mapping[str, int | slice] | None = None,
    whole: bool = False,
    overwrite: bool = False,
) -> None:
    """Save a picture of a DataArray or Dataset, or of the first member of an ensemble.

    Of a very large field it shows the central part, unless asked for the `whole`.
    """
    format_of(local_path(path, overwrite))
    dataset = as_dataset(field)
    with style():
        figure = slices_figure(dataset, data, variable, isel, np.inf if whole else BUDGET)
        save(figure, path, overwrite)


def slices_figure(
    dataset: xr.Dataset,
    data: Data | None,
    variable: str | Sequence[str] | None = None,
    isel: Mapping[str, int | slice] | None = None,
    budget: float = BUDGET,
) -> Figure:
    """A row of panels for each variable. Call it within `style()`."""
    full = standard(with_variables(dataset, variable))
    chosen = standard(with_variables(dataset, variable).isel(isel))
    names = [str(name) for name in chosen.data_vars]
    if len(names) > _MOST_VARIABLES:
        warn(
            f"The picture shows {_MOST_VARIABLES} of {len(names)} variables; choose with variable=."
        )
    rows = []
    for name in names[:_MOST_VARIABLES]:
        array = chosen[name]
        members = leading(array)
        cost = thickness(full[name], [str(d) for d in full[name].dims if d not in array.dims])
        cost *= thickness(array, members)
        array = array.isel(dict.fromkeys(members, 0))
        if not array.ndim or not array.size:
            raise DgrfError(f"{name!r} has no extent left to draw; select a range of nodes.")
        marks = _on_cuts(marks_for(name, data, len(dataset) == 1), full[name], array)
        fixed = [f"{dim} {array[dim].values}" for dim in leading(full[name]) if dim in array.coords]
        rows.append((", ".join([label(array), *fixed]), panels_of(array, marks, budget / cost)))

    arranged = [_lay_out([_shape(panel)[0] for panel in panels]) for _, panels in rows]
    widths, heights = zip(*(size for _, _, size in arranged), strict=True)
    figure = Figure(figsize=(max(widths), sum(heights)))
    parts = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights)[:, 0]
    for part, (title, panels), (mosaic, ratios, _) in zip(parts, rows, arranged, strict=True):
        plots = part.subplot_mosaic(mosaic, width_ratios=ratios)
        part.suptitle(title, fontsize=10)
        _draw_row(part, [plots[name] for name in sorted(plots)], panels)
    return figure


def _lay_out(shapes: list[float]) -> tuple[str, list[float], tuple[float, float]]:
    """A row's mosaic, the widths of its columns, and its size in inches."""
    mosaic, ratios = "ABC"[: len(shapes)], shapes
    if len(shapes) == 3 and min(shapes[1:]) > 2 * shapes[0]:  # flat sections go beside the plan
        mosaic, ratios = "AB;AC", [shapes[0], max(shapes[1:]) / 2.6]
    margins = 1.0 + 0.7 * len(ratios)
    height = min(5.0, (_WIDTH - margins) / sum(ratios))
    return (
        mosaic,
        ratios,
        (height * sum(ratios) + margins, height + (1.6 if ";" in mosaic else 0.95)),
    )


def _on_cuts(marks: Marks | None, full: xr.DataArray, array: xr.DataArray) -> Marks | None:
    """Move data onto the planes that the user cut, if no other plane of the grid is nearer."""
    for name in marks.places if marks else ():
        if marks and name in full.dims and array[name].size == 1:
            axis, cut = full[name].values, array[name].values.item()
            nodes = nearest_nodes(axis, marks.places[name])
            marks = marks[(nodes >= 0) & (axis[nodes] == cut)]
            moved = np.full(len(marks.places[name]), cut)
            marks = Marks({**marks.places, name: moved}, marks.values)
    return marks


def _shape(panel: Panel) -> tuple[float, float]:
    """A panel's width over its height, and by how much its upright axis is stretched."""
    if len(panel.axes) == 1:
        return 3.5, 1.0
    width, height = (np.ptp(_limits(panel, name)) for name in panel.axes)
    true = float(width / height)
    if 1 / _THINNEST <= true <= _THINNEST:
        return true, 1.0
    stretch = float(f"{true / (4 if true > 1 else 0.5):.1g}")
    return true / stretch, stretch


def _limits(panel: Panel, name: str) -> tuple[float, float]:
    values = panel.array[name].values
    if panel.scattered or len(values) < 2:
        margin = 0.02 * np.ptp(values) or 0.5
        return values.min() - margin, values.max() + margin
    rising = np.sort(values)
    return 1.5 * rising[0] - 0.5 * rising[1], 1.5 * rising[-1] - 0.5 * rising[-2]


def _draw_row(part: SubFigure, plots: list[Axes], panels: list[Panel]) -> None:
    values = np.concatenate([panel.array.values.ravel() for panel in panels]).astype(float)
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.002, 0.998]) if finite.size else (0, 1)
    colours = ScalarMappable(Normalize(low, high) if high > low else Normalize(low - 1, low + 1))
    colours.set_cmap("viridis")
    for plot, panel in zip(plots, panels, strict=True):
        plot.set(xlabel=label(panel.array[panel.axes[0]]), xlim=_limits(panel, panel.axes[0]))
        plot.set_title(panel.title)
        if len(panel.axes) == 1:
            _draw_line(plot, panel)
        else:
            _draw_plane(plot, panel, colours)
    if len(panels[0].axes) == 2:
        slimness = 6 * part.bbox.height / part.dpi
        part.colorbar(colours, ax=plots, aspect=slimness, shrink=0.9, pad=0.02)


def _draw_line(plot: Axes, panel: Panel) -> None:
    (name,) = panel.axes
    array = panel.array.sortby(name)
    plot.plot(array[name].values, array.values, linewidth=0.7)
    plot.set_ylabel(label(array))
    if panel.marks and panel.marks.values is not None and name in panel.marks.places:
        size = 18 if len(panel.marks.values) < 300 else 1
        plot.scatter(panel.marks.places[name], panel.marks.values, size, "black", zorder=3)


def _draw_plane(plot: Axes, panel: Panel, colours: ScalarMappable) -> None:
    array, (across, up) = panel.array, panel.axes
    paint: dict[str, Plain] = {"norm": colours.norm, "cmap": colours.cmap, "rasterized": True}
    x, y = array[across].values, array[up].values
    if panel.scattered:
        size = np.clip(40_000 / array.size, 2, 30)
        plot.scatter(x, y, size, array.values, linewidths=0, **paint)
    else:
        plot.pcolormesh(x, y, array.transpose(up, across).values, shading="nearest", **paint)
    if (marks := panel.marks) and marks.places.keys() >= {across, up}:
        x, y = marks.places[across], marks.places[up]
        size = 22 if len(x) < 1000 else 8
        # Rims go first, so that the samples of a well join into one outlined strip.
        plot.scatter(x, y, 2 * size if marks.values is not None else 5, "black", linewidths=0)
        if marks.values is not None:
            plot.scatter(x, y, size, marks.values, linewidths=0, **paint)
    downwards = array[up].attrs.get("positive") == "down"
    plot.set(ylabel=label(array[up]), ylim=_limits(panel, up)[:: -1 if downwards else 1])
    _, stretch = _shape(panel)
    plot.set_aspect(stretch)
    longest = max(len(f"{end:.0f}") for end in _limits(panel, across))
    plot.locator_params(axis="x", nbins=3 if longest > 4 else "auto")
    if stretch != 1:
        plot.set_title(", ".join(filter(None, [panel.title, f"{up} scaled ×{stretch:g}"])))
