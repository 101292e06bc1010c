"""A job's `mean` or `background` from a file: an array on the domain, or a profile along one axis.

A table's coordinate columns say where its values belong. They are found by name, or given as
`coords`. Without any, the values follow the order of the nodes.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Array, Plain
from dgrf.core.values import is_lazy
from dgrf.domains import AXIS_ALIASES, AXIS_NAMES, Domain
from dgrf.domains.rasters import Raster, is_raster
from dgrf.io.tables import column_names
from dgrf.io.tables.table import Column, matches
from dgrf.jobs.config import tables
from dgrf.jobs.config.files import FILE_KEYS, TABLE_OPTIONS, Files, is_table, warn_of_choice
from dgrf.transforms.profile import INTERPOLATIONS, Profile

_DEPTHS = {"depth", "dept", "tvd", "tvdss", "md"}
_HEIGHTS = {"elevation", "elev", "height", "altitude"}
_AXIS_OF = {word: axis for axis, words in zip("xyz", AXIS_ALIASES, strict=True) for word in words}
_AXIS_OF |= dict.fromkeys([*_DEPTHS, *_HEIGHTS, "top", "tops"], "z")
# Words that may stand beside a coordinate's name, as in depth_km.
_FILLERS = {"m", "km", "cm", "ft", "deg", "coord", "utm", "layer", "of", "to", "in"}


class _Coordinate(NamedTuple):
    axis: str
    name: str  # of its column
    positions: np.ndarray


def read_background(value: Plain, files: Files, domain: Domain) -> Array | Profile:
    """What a table `{path = ...}` stands for; all else as it is."""
    if not isinstance(value, Mapping):
        return _in_node_order(value, domain)
    given = tables.keyed(value, [*FILE_KEYS, "coords", "interpolation"], ["path"])
    path = files.input(given["path"])
    if is_raster(path):
        return _from_raster(files.raster(given), domain)
    if not is_table(path):
        return _in_node_order(files.array(given), domain)
    coords, interpolation = given.pop("coords", None), given.pop("interpolation", None)
    asked = tables.listed(given.get("columns", []))
    named = [*asked, *(coords.values() if isinstance(coords, Mapping) else tables.listed(coords))]
    options = {key: given[key] for key in TABLE_OPTIONS if key in given}
    names = column_names(path, [name for name in named if isinstance(name, str)], **options)

    def title(column: Column) -> str:
        return column if isinstance(column, str) else "".join(names[column : column + 1])

    # Of `columns = ["z", "vs"]`, or of all columns, the values are those that are no coordinate.
    candidates = asked or [i for i, name in enumerate(names) if name or not any(names)]
    ours = AXIS_NAMES if asked or domain.ndim == 1 else AXIS_NAMES[: domain.ndim]
    axes = [] if coords is None else _given_axes(coords, domain)
    taken = {i for _, c in axes for i in (matches(c, names) if isinstance(c, str) else [c])}
    others = [c for c in candidates if c not in taken and _axis_of(title(c)) not in ours]
    columns = others if 0 < len(others) < len(candidates) else asked or [0]
    if not asked and len(others) > 1:
        warn_of_choice(path, names, columns[:1])
    columns = columns if asked else columns[:1]
    if coords is None:
        own = matches(columns[0], names) if isinstance(columns[0], str) else columns
        found = [(_axis_of(name), i) for i, name in enumerate(names) if i not in own]
        axes = [(a, i) for a, i in found if a and len(columns) == 1]
    if not axes and interpolation is not None:
        raise DgrfError(f'{path.name} has no coordinate column; give coords = {{z = "name"}}.')
    if not axes:
        return _in_node_order(files.array(given | {"columns": columns}), domain)
    if len(columns) > 1:
        raise DgrfError(f"A profile has one column of values, not {columns}.")
    values, *positions = files.array(given | {"columns": [*columns, *(c for _, c in axes)]}).T
    places = [_Coordinate(a, title(c), p) for (a, c), p in zip(axes, positions, strict=True)]
    return _placed(path.name, values, places, interpolation, domain)


def _from_raster(raster: Raster, domain: Domain) -> np.ndarray:
    values = raster.on(domain)
    if (gaps := domain.gaps_in(values, domain.whole)).any():
        raise DgrfError(
            f"{raster.path.name} has no data at {gaps.sum():,} of {gaps.size:,} places. Check that "
            "it covers the domain, and fill its gaps or mask them."
        )
    return values


def _placed(
    source: str,
    values: np.ndarray,
    places: list[_Coordinate],
    interpolation: object,
    domain: Domain,
) -> np.ndarray | Profile:
    names = AXIS_NAMES[: domain.ndim]
    varying = [place for place in places if np.ptp(place.positions) > 0] or places[-1:]
    if len(values) == math.prod(domain.shape) and interpolation is None:
        ours = {place.axis: place.positions for place in places[::-1] if place.axis in names}
        is_log = domain.ndim == 1 == len(places)
        order = _node_order({"x": places[0].positions} if is_log else ours, domain)
        if order is not None:
            return values[order].reshape(domain.shape)
        # Only on a line of nodes may a profile have a row for each node by chance.
        if len(varying) > 1 or varying[0].axis not in names or len(values) > max(domain.shape):
            warn(
                f"The coordinates in {source} are not the nodes', so its rows are taken in their "
                "order, with x fastest. If this order is right, say so with coords = []."
            )
            return values.reshape(domain.shape)
    # In one dimension, a log along depth is a field along x.
    place = varying[0]._replace(axis="x") if domain.ndim == 1 else varying[0]
    if len(varying) > 1 or place.axis not in names:
        raise DgrfError(
            f"{source} has the coordinates {[each.name for each in varying]}, and the domain the "
            f"axes {', '.join(names)}. Say which the profile follows, as in "
            f'coords = {{{names[-1]} = "{varying[-1].name}"}}.'
        )
    # A row for each x stays a plain array, since a profile would change such a job's digest.
    only_x = place.axis == "x" and domain.axes and domain.shape.count(len(values)) == 1
    if only_x and np.array_equal(place.positions, domain.axes[0].coordinates):
        return values
    return _profile(values, place, interpolation)


def _profile(values: np.ndarray, place: _Coordinate, interpolation: object) -> Profile:
    words, positions = _words(place.name), place.positions
    if interpolation is None:
        interpolation = "layers" if words & {"top", "tops"} else "linear"
    interpolation = tables.named("interpolation", interpolation, INTERPOLATIONS)
    # Layers run from the top down. The column's name may tell which way that is; if not, the rows.
    listed = -1 if positions[-1] < positions[0] else 1
    down = 1 if words & _DEPTHS else -1 if words & _HEIGHTS else listed
    order = np.arange(len(values))[:: listed * down]
    if len(np.unique(positions)) == len(positions):
        order = np.argsort(positions * down)
    return Profile(values[order], positions[order], place.axis, interpolation)


def _given_axes(coords: Plain, domain: Domain) -> list[tuple[str, Column]]:
    """From `{z = "tvd"}`, or from columns whose names tell their axes."""
    if isinstance(coords, Mapping):
        return list(tables.keyed(coords, AXIS_NAMES[: domain.ndim]).items())
    columns = tables.listed(coords)
    if len(columns) == domain.ndim:
        return list(zip(AXIS_NAMES, columns, strict=False))
    axes = [(_axis_of(str(column)), column) for column in columns]
    if not all(axis for axis, _ in axes):
        raise DgrfError(
            f'coords = {checks.show(coords)} does not tell the axis; write coords = {{z = "name"}}.'
        )
    return axes


def _words(name: str) -> set[str]:
    name = re.sub(r"[(\[].*", "", name.casefold())
    return set(re.findall(r"tops?|[^\W_]+?(?=tops?\b|[\W_]|$)", name)) - _FILLERS


def _axis_of(name: str) -> str:
    """The axis that a column's name stands for, or "" if it is no coordinate."""
    words = _words(name)
    axes = {_AXIS_OF.get(word, "") for word in words - {"top", "tops"} or words}
    return axes.pop() if len(axes) == 1 else ""


def _node_order(places: dict[str, np.ndarray], domain: Domain) -> np.ndarray | slice | None:
    """The rows in the order of the nodes, if they hold each node once."""
    if not places or domain.lazy_points is not None:
        return slice(None)
    nodes = dict(zip(AXIS_NAMES, domain.block(domain.whole).points.T, strict=False))
    # As much as printing may have rounded away.
    slack = np.maximum(domain.steps / 100, 1e-6 * np.abs(domain.bounds).max(axis=0))
    slack_of = dict(zip(AXIS_NAMES, slack, strict=False))

    def fits(order: np.ndarray | slice) -> bool:
        return all((abs(c[order] - nodes[a]) <= slack_of[a]).all() for a, c in places.items())

    if fits(slice(None)):
        return slice(None)
    order = np.empty(math.prod(domain.shape), int)
    order[np.lexsort([nodes[axis] for axis in places])] = np.lexsort(list(places.values()))
    return order if fits(order) else None


def _in_node_order(array: Array, domain: Domain) -> Array:
    """One long column is the whole grid with x fastest, as in GSLIB."""
    bare = isinstance(array, np.ndarray) or is_lazy(array)
    return (
        array.reshape(domain.shape) if bare and array.shape == (math.prod(domain.shape),) else array
    )
