"""Slices of a field, drawn to scale, with the data on them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.data import Data
from dgrf.domains.geometry import is_depth, leading, standard, standard_name
from dgrf.io.selection import as_dataset, with_variables
from dgrf.io.staging import local_path
from dgrf.plotting import planes
from dgrf.plotting.cells import in_cells, numbered
from dgrf.plotting.colours import SCALES, Colours
from dgrf.plotting.drawing import format_of, label, save, style
from dgrf.plotting.marks import Marks, marks_for
from dgrf.plotting.panels import BUDGET, Panel, panels_of
from dgrf.plotting.windows import nearest_nodes, thickness

_MOST_VARIABLES = 8
_WIDTH = 10.0  # inches


@dataclass(frozen=True)
class Look:
    """The choices that a picture otherwise makes from the field itself."""

    scale: str = "auto"  # of the colours: "linear", "log" or "classes"
    down: str = "auto"  # the axis that increases downwards: "z", "y" or "none"

    def __post_init__(self) -> None:
        checks.choice("scale", self.scale, SCALES)
        checks.choice("down", self.down, ("auto", "z", "y", "none"))


def save_slices(
    field: xr.DataArray | xr.Dataset,
    path: str | os.PathLike[str],
    data: Data | None = None,
    *,
    variable: str | Sequence[str] | None = None,
    isel: Mapping[str, int | slice] | None = None,
    whole: bool = False,
    look: Look | None = None,
    overwrite: bool = False,
) -> None:
    """Save a picture of a DataArray or Dataset, or of the first member of an ensemble.

    Of a very large field it shows the central part, unless asked for the `whole`.
    """
    format_of(local_path(path, overwrite))
    dataset = as_dataset(field)
    with style():
        figure = slices_figure(dataset, data, variable, isel, np.inf if whole else BUDGET, look)
        save(figure, path, overwrite)


def slices_figure(
    dataset: xr.Dataset,
    data: Data | None,
    variable: str | Sequence[str] | None = None,
    isel: Mapping[str, int | slice] | None = None,
    budget: float = BUDGET,
    look: Look | None = None,
) -> Figure:
    """A row of panels for each variable. Call it within `style()`."""
    look, given = look or Look(), with_variables(dataset, variable)
    full = _directed(numbered(standard(given)), look.down)
    chosen = full.isel({standard_name(given, dim): part for dim, part in (isel or {}).items()})
    section = "y" in full.coords and full["y"].attrs.get("positive") == "down"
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
        marks = in_cells(marks_for(name, data, len(dataset) == 1, section), full[name])
        marks = _on_cuts(marks, full[name], array)
        fixed = [f"{dim} {array[dim].values}" for dim in leading(full[name]) if dim in array.coords]
        rows.append((", ".join([label(array), *fixed]), panels_of(array, marks, budget / cost)))

    arranged = [_lay_out([planes.shape_of(panel)[0] for panel in panels]) for _, panels in rows]
    widths, heights = zip(*(size for _, _, size in arranged), strict=True)
    figure = Figure(figsize=(max(widths), sum(heights)))
    parts = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights)[:, 0]
    for part, (title, panels), (mosaic, ratios, _) in zip(parts, rows, arranged, strict=True):
        plots = part.subplot_mosaic(mosaic, width_ratios=ratios)
        part.suptitle(title, fontsize=10)
        _draw_row(part, [plots[name] for name in sorted(plots)], panels, look.scale)
    return figure


def _directed(dataset: xr.Dataset, down: str) -> xr.Dataset:
    """With CF's attribute `positive` on the axis that increases downwards."""
    if down in ("y", "z") and down not in dataset.coords:
        raise DgrfError(f"The field has no {down} to draw downwards; choose another axis.")
    dataset = dataset.copy()
    for name in {"y", "z"} & dataset.coords.keys():
        if down != "auto" or name == "z":
            downwards = is_depth(dataset[name]) if down == "auto" else down == name
            dataset[name].attrs["positive"] = "down" if downwards else "up"
    return dataset


def _lay_out(shapes: list[float]) -> tuple[str, list[float], tuple[float, float]]:
    """A row's mosaic, the widths of its columns, and its size in inches."""
    mosaic, ratios = "ABC"[: len(shapes)], shapes
    if len(shapes) == 3 and min(shapes[1:]) > 2 * shapes[0]:  # flat sections go beside the plan
        mosaic, ratios = "AB;AC", [shapes[0], max(shapes[1:]) / 2.6]
    margins = 1.0 + 0.7 * len(ratios)
    height = min(5.0, (_WIDTH - margins) / sum(ratios))
    size = height * sum(ratios) + margins, height + (1.6 if ";" in mosaic else 0.95)
    return mosaic, ratios, size


def _on_cuts(marks: Marks | None, full: xr.DataArray, array: xr.DataArray) -> Marks | None:
    """Move data onto the planes that the user cut, if no other plane of the grid is nearer."""
    for name in marks.places if marks else ():
        if marks and name in full.dims and array[name].size == 1:
            axis, cut = full[name].values, array[name].values.item()
            nodes = nearest_nodes(axis, marks.places[name])
            marks = marks[(nodes >= 0) & (axis[nodes] == cut)]
            marks = marks.with_places(**{name: np.full(len(marks.wells), cut)})
    return marks


def _draw_row(part: SubFigure, plots: list[Axes], panels: list[Panel], scale: str) -> None:
    values = np.concatenate([panel.array.values.ravel() for panel in panels])
    data = [p.marks.values for p in panels if p.marks and p.marks.values is not None]
    colours = Colours(values, np.concatenate([np.empty(0), *data]), scale)
    for plot, panel in zip(plots, panels, strict=True):
        planes.draw(plot, panel, colours)
    if len(panels[0].axes) == 2:
        slimness = 6 * part.bbox.height / part.dpi
        colours.label(part.colorbar(colours, ax=plots, aspect=slimness, shrink=0.9, pad=0.02))
