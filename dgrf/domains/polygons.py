"""Polygons as a region of the map, by Shapely, and their files, by pyogrio."""

import importlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from types import ModuleType

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.core.values import Value

POLYGON_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg")
# Nodes along the side of a tile. Only tiles that the outline crosses are tested node by node.
_TILE = 16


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

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whether each place is inside or on the outline."""
        shapely, shape = _library("shapely"), np.broadcast_shapes(x.shape, y.shape)
        low, high = self.bounds
        if x.max() < low[0] or x.min() > high[0] or y.max() < low[1] or y.min() > high[1]:
            return np.zeros(shape, bool)
        area = self._area()
        x, y = (np.broadcast_to(c, shape).reshape(-1, shape[-1]) for c in (x, y))
        starts = [np.arange(0, size, _TILE) for size in x.shape]
        boxes = shapely.box(
            *(
                end.reduceat(end.reduceat(c, starts[1], axis=1), starts[0], axis=0)
                for end in (np.minimum, np.maximum)
                for c in (x, y)
            )
        )
        # A tile of one row or column is a box without area, which Shapely cannot judge.
        flat = shapely.area(boxes) == 0
        whole = shapely.contains(area, boxes) & ~flat
        kept, unsure = (
            tiles.repeat(_TILE, 0)[: len(x)].repeat(_TILE, 1)[:, : shape[-1]]
            for tiles in (whole, (shapely.intersects(area, boxes) | flat) & ~whole)
        )
        kept[unsure] = shapely.intersects_xy(area, x[unsure], y[unsure])
        return kept.reshape(shape)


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
        raise DgrfError(f"Cannot read polygons from {path}: {error}") from None
    return _joined(path.name, shapes, about["crs"], crs)


def _joined(source: str, shapes: Plain, theirs: object, ours: str | None) -> Polygons:
    shapely = _library("shapely")
    # Outlines that were drawn by hand often cross themselves.
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(np.array(shapes, object))))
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


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DgrfError(f"Polygons need {name}: pip install 'dgrf[polygons]'.") from None
