"""From a job file's `[grid]`, `[points]` or `[mesh]`, and what builds on it, to a domain."""

import numpy as np

from dgrf.core import checks, values
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array, Plain
from dgrf.domains import AXIS_NAMES, Domain, Grid, Points
from dgrf.domains.layers import STYLES, Layers
from dgrf.domains.mask import masked
from dgrf.domains.polygons import POLYGON_SUFFIXES, read_polygons
from dgrf.domains.rasters import is_raster
from dgrf.domains.sphere import Sphere
from dgrf.domains.templates import DomainLike, Template
from dgrf.io.corner_point import read_grid
from dgrf.io.meshes import Mesh, companions
from dgrf.jobs.config import conventions, tables
from dgrf.jobs.config.backgrounds import read_background
from dgrf.jobs.config.files import FILE_KEYS, Files, is_file, is_table
from dgrf.jobs.config.tables import TomlTable, at
from dgrf.transforms.profile import Profile

_EVEN_KEYS = ("size", "spacing", "origin")


def read_domain(document: TomlTable, files: Files) -> tuple[Domain, Mesh | None]:
    if "crs" in document:
        with at("crs"):
            files.crs = conventions.grid_mapping(document["crs"])[0]["crs_wkt"]
    domain, mesh = _nodes(document, files)
    if "layers" in document:
        with at("layers"):
            domain = _layers(domain, document["layers"], files)
    if (sphere := document.get("sphere", False)) is not False:
        with at("sphere"):
            domain = Sphere(domain, **({} if sphere is True else tables.keyed(sphere, ["radius"])))
    if "mask" in document:
        with at("mask"):
            domain = masked(Template(domain), _mask(document["mask"], domain, files)).domain
    return domain, mesh


def _nodes(document: TomlTable, files: Files) -> tuple[Domain, Mesh | None]:
    given = [key for key in ("grid", "points", "mesh") if key in document]
    if len(given) != 1:
        found = " and ".join(f"[{key}]" for key in given) or "none"
        raise DgrfError(f"A job needs one of [grid], [points] and [mesh], but has {found}.")
    with at(key := given[0]):
        if "units" in tables.table(document[key]):
            raise DgrfError("The axes' units are coordinate_units, at the top of the file.")
        if key == "mesh":
            return _mesh(document[key], files)
        if key == "points":
            return _points(document[key], files), None
        grid = _grid(document[key], files)
        # On a sphere, a raster in degrees needs no warning.
        template = Template.placed(grid) if "sphere" in document else Template.of(grid, None, None)
        return template.domain, None


def mesh_keys(value: object) -> TomlTable:
    return tables.keyed(value, ["path", "at", "format", "axes", "output"], ["path"])


def _grid(value: object, files: Files) -> DomainLike:
    given = tables.keyed(value, [*_EVEN_KEYS, "angle", *AXIS_NAMES, "path", "band"])
    if "path" in given:
        path = files.input(tables.keyed(given, ["path", "band"])["path"])
        return files.array(given) if is_raster(path) else read_grid(path, given.get("band"))
    if given.keys().isdisjoint(AXIS_NAMES):
        return values.construct(Grid, given)
    if not given.keys() <= set(AXIS_NAMES):
        raise DgrfError(
            "Give either size, spacing and origin, or the axes x, y and z. An even axis among "
            "others is written x = {size = 100, spacing = 5}."
        )
    axes: dict[str, Array] = dict.fromkeys(AXIS_NAMES)
    for name, axis in given.items():
        with at(name):
            even = isinstance(axis, dict) and "size" in axis
            axes[name] = _even_axis(axis) if even else files.array(axis)
    return Grid.from_coords(**axes)


def _even_axis(value: TomlTable) -> np.ndarray:
    given = tables.keyed(value, _EVEN_KEYS)
    checks.count("size", given["size"], 1, 2**24)
    return Grid(**given).axes[0].coordinates


def _layers(grid: Domain, value: object, files: Files) -> Layers:
    given = tables.keyed(value, tables.parameters(Layers, "grid"), ["top", "base", "count"])
    for key in "top", "base":
        with at(key):
            given[key] = _on_nodes(given[key], grid, files)
    given["style"] = tables.named("style", given.get("style", STYLES[0]), STYLES)
    return Layers(grid, **given)


def _mask(value: Plain, domain: Domain, files: Files) -> Plain:
    given = {"path": value} if isinstance(value, str) else value
    if is_file(given):
        given = tables.keyed(given, [*FILE_KEYS, "coords", "layer"])
        if (path := files.input(given["path"])).suffix.lower() in POLYGON_SUFFIXES:
            return read_polygons(
                path, files.crs, tables.keyed(given, ["path", "layer"]).get("layer")
            )
    return _on_nodes(given, domain, files)


def _on_nodes(value: Plain, domain: Domain, files: Files) -> Array:
    """A file's array, or values as they are. A table is placed as a `mean` would be."""
    given = {"path": value} if isinstance(value, str) else value
    if is_file(given):
        given = tables.keyed(given, [*FILE_KEYS, "coords"])
        if is_table(path := files.input(given["path"])):
            if isinstance(placed := read_background(given, files, domain), Profile):
                raise DgrfError(
                    f"{path.name} varies along one axis only; give a row for each node."
                )
            return placed
    array = files.array(given)
    listed = isinstance(array, np.ndarray) and array.shape == (np.prod(domain.shape),)
    return array.reshape(domain.shape) if listed else array


def _points(value: object, files: Files) -> Points:
    given = {key.strip().lower(): item for key, item in tables.table(value).items()}
    if "path" not in given:
        return Points(tables.keyed(given, ["coords", "path"], ["coords"])["coords"])
    if "coords" in given:  # as in [data]
        given["columns"] = given.pop("coords")
    elif files.path(given["path"]).suffix.lower() != ".npy" and "columns" not in given:
        raise DgrfError('Say which columns hold the coordinates: coords = ["x", "y"].')
    return Points(files.array(given))


def _mesh(value: object, files: Files) -> tuple[Points, Mesh]:
    given = mesh_keys(value)
    at_what = tables.named("at", given.get("at", "nodes"), ("nodes", "cells"))
    path = files.input(given["path"])
    files.inputs.update(other.resolve() for other in companions(path) if other.exists())
    mesh = Mesh(path, at_what, given.get("format"))
    points = mesh.points
    if "axes" in given:
        names = AXIS_NAMES[: points.shape[1]]
        chosen = [names.index(tables.named("axis", a, names)) for a in tables.listed(given["axes"])]
        if len(set(chosen)) < len(chosen):
            raise DgrfError(f"axes {given['axes']} repeats an axis; name each once.")
        points = points[:, chosen]
    elif points.shape[1] == 3 and not points[:, 2].any():
        points = points[:, :2]  # most formats store a flat mesh with a z of 0
    return Points(points), mesh
