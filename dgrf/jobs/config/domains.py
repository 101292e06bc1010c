"""From a job file's `[grid]`, `[points]` or `[mesh]` to a domain."""

import numpy as np

from dgrf.core import checks, values
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.domains import AXIS_NAMES, Domain, Grid, Points
from dgrf.io.meshes import Mesh, companions
from dgrf.jobs.config import tables
from dgrf.jobs.config.files import Files
from dgrf.jobs.config.tables import TomlTable, at


def read_domain(document: TomlTable, files: Files) -> tuple[Domain, Mesh | None]:
    given = [key for key in ("grid", "points", "mesh") if key in document]
    if len(given) != 1:
        found = " and ".join(f"[{key}]" for key in given) or "none"
        raise DgrfError(f"A job needs one of [grid], [points] and [mesh], but has {found}.")
    with at(key := given[0]):
        if "units" in tables.table(document[key]):
            raise DgrfError("The axes' units are coordinate_units, at the top of the file.")
        if key == "mesh":
            return _mesh(document[key], files)
        return (_grid if key == "grid" else _points)(document[key], files), None


def mesh_keys(value: object) -> TomlTable:
    return tables.keyed(value, ["path", "at", "format", "axes", "output"], ["path"])


def _grid(value: object, files: Files) -> Grid:
    given = tables.keyed(value, [*tables.parameters(Grid), *AXIS_NAMES])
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
    given = tables.keyed(value, tables.parameters(Grid))
    checks.count("size", given["size"], 1, 2**24)
    return Grid(**given).axes[0].coordinates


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
