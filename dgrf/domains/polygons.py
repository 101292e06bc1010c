"""Polygons as a region of the map, by Shapely, and their files, by pyogrio."""

import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from types import ModuleType

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.parallel import SizedCache
from dgrf.core.types import Plain
from dgrf.core.values import Value, digest
from dgrf.domains.base import Domain
from dgrf.domains.blocks import Window

POLYGON_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg")
# Nodes along the side of a tile. Only tiles that the outline crosses are tested node by node.
_TILE = 16
# The levels of a 3-D field, and its realisations, ask for the same parts of the map.
_COVERED = SizedCache(2**26)


class Polygons(Value, kind="polygons"):
    """An area with its outline, as the bytes of its well-known binary form."""

    wkb: np.ndarray

    def __init__(self, wkb: np.ndarray) -> None:
        self.define(wkb=wkb)

    @classmethod
    def of(cls, given: Plain, crs: str | None) -> "Polygons":
        """From GeoJSON as a dict, or an object of Shapely or GeoPandas."""
        shapely = _library("shapely")
        content: Plain = getattr(given, "__geo_interface__", given)
        try:
            items = content.get("features", [content])
            parts = [item.get("geometry", item) for item in items]
            shapes = [shapely.geometry.shape(part) for part in parts if part]
        except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError):
            raise DgrfError("The mask is not a GeoJSON geometry, feature or collection.") from None
        return _joined("The mask", shapes, getattr(given, "crs", None), crs)

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.reshape(self._area().bounds, (2, 2))

    def _area(self) -> Plain:
        # A new one for each call, since threads cannot share a prepared geometry.
        shapely = _library("shapely")
        shapely.prepare(area := shapely.from_wkb(self.wkb.tobytes()))
        return area

    def covers(self, domain: Domain, window: Window, shift: float = 0.0) -> np.ndarray:
        """Whether each node, with its x shifted, is inside or on the outline."""
        if (terms := domain.map_terms(window)) is None:
            x, y, *_ = domain.places(window)
            return _library("shapely").intersects_xy(self._area(), x + shift, y)
        by_column, by_row = terms[0] + [[shift], [0]], terms[1]
        name = digest(hash(self), by_column, by_row)
        return _COVERED.get(name, lambda: self._on_map(by_column, by_row))

    def _on_map(self, by_column: np.ndarray, by_row: np.ndarray) -> np.ndarray:
        shapely, area = _library("shapely"), self._area()
        across, down = (
            np.pad(term, ((0, 0), (0, -term.shape[1] % _TILE)), "edge").reshape(2, -1, _TILE)
            for term in (by_column, by_row)
        )
        low = down.min(axis=2)[:, :, None] + across.min(axis=2)[:, None]
        high = down.max(axis=2)[:, :, None] + across.max(axis=2)[:, None]
        near = (self.bounds[1] >= low.T) & (self.bounds[0] <= high.T)
        columns, rows = np.nonzero(near.all(axis=2))
        boxes = shapely.box(*low[:, rows, columns], *high[:, rows, columns])
        # A tile of one row or column is a box without area, which Shapely cannot judge.
        flat = shapely.area(boxes) == 0
        whole = shapely.contains(area, boxes) & ~flat
        unsure = (shapely.intersects(area, boxes) | flat) & ~whole
        kept = np.zeros((down.shape[1], _TILE, across.shape[1], _TILE), bool)
        kept[rows[whole], :, columns[whole]] = True
        rows, columns = rows[unsure], columns[unsure]
        places = down[:, rows, :, None] + across[:, columns, None]
        kept[rows, :, columns] = shapely.intersects_xy(area, *places)
        return kept.reshape(len(kept) * _TILE, -1)[: by_row.shape[1], : by_column.shape[1]]


def is_shape(given: object) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "__geo_interface__")


def read_polygons(path: Path, crs: str | None, layer: str | None = None) -> Polygons:
    """All the polygons of a GeoJSON file, shapefile or GeoPackage, in `crs` if both have one."""
    shapely, pyogrio = _library("shapely"), _library("pyogrio")
    if not path.is_file():
        raise DgrfError(f"{path} does not exist.")
    try:
        layers = [str(name) for name, kind in pyogrio.list_layers(path) if kind]
        if layer is None and len(layers) > 1:
            raise DgrfError(
                f'{path.name} has the layers {layers}. Choose one: layer = "{layers[0]}" in a job, '
                "or in Python give what geopandas.read_file(path, layer=...) returns."
            )
        about, _, shapes, _ = pyogrio.raw.read(path, layer=layer, columns=[], force_2d=True)
        shapes = shapely.from_wkb([] if shapes is None else shapes, on_invalid="fix")
    except (RuntimeError, shapely.errors.ShapelyError) as error:
        hint = " (GeoJSON must be plain JSON, saved as UTF-8)" * ("json" in path.suffix.lower())
        raise DgrfError(f"Cannot read polygons from {path}{hint}: {error}") from None
    # GDAL reads a damaged geometry as none at all.
    if lost := np.count_nonzero(shapely.is_missing(shapes)):
        warn(
            f"{lost:,} of the {len(shapes):,} features in {path.name} have no readable geometry, "
            "and are left out of the mask. Check their type and coordinates."
        )
    elif "json" in path.suffix.lower():  # GDAL skips a damaged part, and a misspelt "Feature"
        found = np.count_nonzero(shapely.get_dimensions(_parts(shapes)) == 2)
        if (listed := _polygons_listed(path)) > found:
            warn(
                f"{listed - found:,} of the {listed:,} polygons in {path.name} cannot be read, and "
                'are left out of the mask. Check their coordinates, and each "type": "Feature".'
            )
    return _joined(path.name, shapes, about["crs"], crs)


def _joined(source: str, shapes: Plain, theirs: object, ours: str | None) -> Polygons:
    shapely = _library("shapely")
    parts = _parts([part if part.is_valid else _mended(part) for part in _parts(shapes)])
    area = shapely.union_all(parts[shapely.area(parts) > 0])
    if area.is_empty:
        raise DgrfError(f"{source} holds no polygon. Lines and points enclose nothing.")
    if theirs is not None and ours is not None:
        pyproj = _library("pyproj")
        own = pyproj.CRS(theirs)
        # GeoJSON that names no CRS counts as degrees, even if it plainly is in metres.
        mislabelled = own.is_geographic and np.abs(area.bounds).max() > 360
        if not mislabelled and not own.equals(ours, ignore_axis_order=True):
            move = pyproj.Transformer.from_crs(own, ours, always_xy=True).transform
            # A straight edge bends in another projection.
            area = shapely.segmentize(area, area.length / 1000)
            area = shapely.transform(area, lambda places: np.column_stack(move(*places.T)))
    return Polygons(np.frombuffer(shapely.to_wkb(area, output_dimension=2, byte_order=1), np.uint8))


def _mended(part: Plain) -> Plain:
    """A part that crosses itself, as outlines drawn by hand often do.

    Each ring is mended by itself, or the overlap of two holes would count as inside.
    """
    shapely = _library("shapely")
    if not shapely.get_num_interior_rings(part):
        return shapely.make_valid(part)
    outline, *holes = shapely.make_valid(shapely.polygons(shapely.get_rings(part)))
    # A "hole" beyond the outline is an island, which some programs list in this way.
    islands = [hole for hole in holes if not shapely.intersection(outline, hole).area]
    return shapely.union_all([shapely.difference(outline, shapely.union_all(holes)), *islands])


def _parts(shapes: Plain) -> np.ndarray:
    shapely = _library("shapely")
    return shapely.get_parts(shapely.get_parts(np.array(shapes, object)))


def _polygons_listed(path: Path) -> int:
    """How many a GeoJSON file holds; 0 if that cannot be told."""
    try:
        content = json.loads(path.read_bytes())
        shapes = [item.get("geometry", item) or {} for item in content.get("features", [content])]
        single = [s["coordinates"] for s in shapes if s.get("type") == "Polygon"]
        parts = [p for s in shapes if s.get("type") == "MultiPolygon" for p in s["coordinates"]]
    except (AttributeError, KeyError, TypeError, ValueError):
        return 0
    return sum(map(bool, single + parts))


def _library(name: str) -> ModuleType:
    return checks.installed(name, "polygons", "A polygon mask")
