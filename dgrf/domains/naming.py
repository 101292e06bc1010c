"""Which coordinates of an xarray object are x, y and z.

The names of `AXIS_ALIASES` decide. Along dimensions that would otherwise have only row and column
numbers, so do the attributes of the CF conventions and the names that models' files use.
"""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.domains.axis import AXIS_ALIASES, AXIS_NAMES
from dgrf.domains.base import Domain

Labelled = xr.DataArray | xr.Dataset
Names = tuple[Hashable, ...]

AXIS_OF = {name: axis for axis, names in enumerate(AXIS_ALIASES) for name in names}
# For each axis: words in names such as xc, nav_lon, TLAT or x_rho, then CF's standard names.
_WORDS = (
    r"x[ctuv]?|(geo|[rtuvx])?long?|longitudes?|east(ing)?",
    r"y[ctuv]?|(geo|[rtuvx])?lat|latitudes?|north(ing)?",
    r"z[ctw]?|depth|height|elevation|altitude",
)
_STANDARD_NAMES = (
    ("projection_x_coordinate", "longitude", "grid_longitude"),
    ("projection_y_coordinate", "latitude", "grid_latitude"),
    ("depth", "height", "altitude"),
)
# What else such a name may hold. With any other word, as in flux_x, it is some other quantity.
_QUALIFIERS = r"nav|rho|psi|utm|grid|cell|node|cent(er|re)|coord(inate)?s?|k?m|deg|[cdtuvw]"
# A degree of longitude that is shorter than this share of one of latitude is worth a warning.
_LEAST_COSINE = 0.9


def axis_of(array: xr.DataArray) -> int | None:
    """The axis that a coordinate's attributes or its name tell of."""
    name, attrs = str(array.name).lower(), array.attrs
    if name in AXIS_OF:
        return AXIS_OF[name]
    for axis, direction in enumerate(("e(ast)?", "n(orth)?", None)):
        if (
            str(attrs.get("axis")).lower() == AXIS_NAMES[axis]
            or str(attrs.get("standard_name")) in _STANDARD_NAMES[axis]
            or (
                direction
                and re.fullmatch(f"degrees?_?{direction}", str(attrs.get("units")).lower())
            )
        ):
            return axis
    words = [word for word in re.findall("[a-z]+", name) if not re.fullmatch(_QUALIFIERS, word)]
    return next((a for a in range(3) if re.fullmatch(_WORDS[a], " ".join(words))), None)


def plainly_named(given: Labelled, dims: Names) -> list[Hashable | None]:
    """For each axis, the coordinate with the most telling of its `AXIS_ALIASES`, or None."""
    own = {str(n).lower(): n for n, c in given.coords.items() if set(c.dims) <= set(dims)}
    return [next((own[name] for name in names if name in own), None) for names in AXIS_ALIASES]


def in_place_of_numbers(given: Labelled, dims: Names) -> dict[int, Hashable]:
    """By axis, the coordinates that place values along dimensions that are merely numbered."""
    numbered = {dim for dim in dims if _is_numbered(given, dim)}
    named = plainly_named(given, dims)
    found: dict[int, Hashable] = {}
    for axis in range(3):
        if (name := named[axis]) is not None and name not in numbered and axis < 2:
            continue
        options = [a for a in _beside(given, dims, numbered) if axis_of(a) == axis]
        if axis == 2:
            # A height on a map is a property of its places, unless it has a dimension of its own.
            flat = [found.get(0, named[0]), found.get(1, named[1])]
            taken = {dim for name in flat if name is not None for dim in given[name].dims}
            taken |= {dim for dim in dims if AXIS_OF.get(str(dim).lower(), 2) < 2}
            options = [
                a
                for a in options
                if a.name in given.coords
                and (len(numbered.intersection(a.dims) - taken) == 1 or (a.ndim == 1 and found))
            ]
        if options:
            found[axis] = _one_of(options, AXIS_NAMES[axis])
    # One variable called x may be anything, but an x and a y are places. Variables called east and
    # north are as likely to be a velocity.
    if len({0, 1} & found.keys()) == 1 or _may_be_a_vector(given, found):
        found = {axis: name for axis, name in found.items() if name in given.coords}
    return found


def _may_be_a_vector(given: Labelled, found: dict[int, Hashable]) -> bool:
    return any(
        str(name).lower() in ("east", "north") and axis_of(given[name].rename("")) is None
        for name in found.values()
    )


def check_grid(given: Labelled, dims: Names, axes: Names) -> None:
    """Warn if a grid whose x, y and z are the coordinates `axes` may not be what was meant."""
    counted = {dim for dim in dims if dim in axes and _counts(given, dim)}
    numbered = all(_is_numbered(given, dim) for dim in counted)
    unused = [
        array
        for array in _beside(given, dims, counted)
        if array.name in given.coords
        and array.dtype.kind == "f"
        and axis_of(array) in ((0, 1, None) if numbered else (0, 1))
    ]
    names, numbers = [array.name for array in unused], [dim for dim in dims if dim in counted]
    remedy = "If so, rename them to x and y, in place of any other x and y; if not, drop them."
    if sum(a.ndim > 1 for a in unused) > 1 and numbered:
        raise DgrfError(f"It is unclear whether the coordinates {names} are the places. {remedy}")
    if unused:
        warn(
            f"The places along {numbers} are taken to be 1 apart, but the coordinates {names} may "
            f"be the true ones. {remedy}"
        )
    told = [axis_of(given[name]) for name in axes]
    if None not in told and told == sorted(told):  # type: ignore[type-var]
        return
    if any(axis is not None and min(axis, len(axes) - 1) != i for i, axis in enumerate(told)):
        order = ", ".join(f"{ours} is {name!r}" for ours, name in zip("xyz", axes, strict=False))
        warn(
            f"Not all of the dimensions {dims} are named for an axis, so their order decides: "
            f"{order}. Lengths, angles and the data's columns follow this order. To change it, "
            "transpose the object so that x is last, or rename the dimensions to x, y and z."
        )


def warn_of_degrees(given: Labelled, places: Names, domain: Domain) -> None:
    """Warn if longitude and latitude are taken as a flat map where the globe is far from it."""
    words = (f"{name} {given[name].attrs.get('units')}".lower() for name in places)
    patterns = r"lon(g|gitudes?)?\b|degrees?_?e", r"lat(itudes?)?\b|degrees?_?n"
    geographic = (domain.crs or "").startswith("GEOG") and places[:2] == ("x", "y")
    if len(places) < 2 or not (geographic or all(map(re.search, patterns, words))):
        return
    (west, south), (east, north) = domain.bounds[:, :2]
    latitude = max(-south, north)
    if latitude > 90 or west == east:
        return
    if (cosine := np.cos(np.radians(latitude))) < _LEAST_COSINE:
        fault = f"at {latitude:.3g}° a degree of longitude is only {cosine:.2f} of one of latitude"
    elif east - west + 1.5 * domain.steps[0] >= 360:
        fault = "the field has a seam where the longitudes end"
    else:
        return
    warn(
        f"Longitude and latitude are taken as a flat map, with lengths in degrees, so {fault}. "
        "For true distances in km use dgrf.Sphere; to keep the map, give a Grid."
    )


def _counts(given: Labelled, dim: Hashable) -> bool:
    """Whether a dimension's coordinate is missing, just counts from 0 or 1, or is text."""
    if dim not in given.coords:
        return True
    if (index := given[dim]).dtype.kind not in "iuf":
        return np.asarray(checks.days(index.values[:1])).dtype.kind != "f"
    counting = index.values[0] in (0, 1) and bool((np.diff(index.values) == 1).all())
    return counting and index.attrs.get("units", "") in ("", "1")


def _is_numbered(given: Labelled, dim: Hashable) -> bool:
    """As `_counts`, but an x of 0.0, 1.0, 2.0, as `Grid` makes, is meant as places."""
    named = dim in given.coords and str(dim).lower() in AXIS_OF
    return _counts(given, dim) and not (named and given[dim].dtype.kind == "f")


def _beside(given: Labelled, dims: Names, along: set[Hashable]) -> list[xr.DataArray]:
    """The numeric arrays, other than indexes, that vary along some of the dimensions `along`."""
    names = given.variables if isinstance(given, xr.Dataset) else given.coords
    arrays = (given[name] for name in names if name not in dims)
    return [
        a for a in arrays if along & set(a.dims) and {*a.dims} <= {*dims} and a.dtype.kind in "iuf"
    ]


def _one_of(options: list[xr.DataArray], axis: str) -> Hashable:
    by_name = {str(option.name).lower(): option.name for option in options}
    plain = [by_name[name] for name in AXIS_ALIASES[AXIS_NAMES.index(axis)] if name in by_name]
    if not plain and len(options) > 1:
        raise DgrfError(
            f"Any of the coordinates {list(by_name.values())} could be {axis}; drop all but one."
        )
    return plain[0] if plain else options[0].name
