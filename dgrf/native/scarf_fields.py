"""The fields of SCARF3D's two methods, on one rank's nodes.

SRM keeps the wavelengths from 2·max(ds, dh) up to the mesh's longest side.

FIM has the waves that a lattice of step dh resolves, less those shorter than 2·ds if ds is the
larger. The tiled method makes them with no communication. Unless it is padded, FIM has a mean of 0
over the mesh, so that mean is taken out. Nodes off the lattice get the cubic spline through its
values (Unser 1999, "Splines: a perfect fit for signal and image processing").
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from dgrf.core.errors import DgrfError, warn
from dgrf.core.parallel import cores, for_each
from dgrf.domains import Grid, Points
from dgrf.domains.blocks import Window
from dgrf.lazy.chunks import regular
from dgrf.methods.tiled.resolved import ResolvedField
from dgrf.native.channel import compute_by_chunk, pieces
from dgrf.native.scarf_settings import Mesh, Part, Settings
from dgrf.simulation import simulate

# Takes the values in a window of the rank's array.
Take = Callable[[Window, np.ndarray], None]
# Draws the field of a seed, and hands it over piece by piece.
Drawer = Callable[[int, Take], None]

# Steps whose ratio is this near a whole number have that ratio, but for single precision.
_ROUND_OFF = 3e-7
# The lattice has (ds / dh)³ nodes for each of the mesh, so a larger ratio would never finish.
_MOST_RATIO = 64
# Corners often lie midway between nodes, where round-off would decide which is the nearest.
_ROUNDING_POINT = 0.51
# A spline feels a node 0.27 times as much as the one before, so 1e-7 as much at this distance.
_MARGIN = 12
# The lattice's nodes in one piece, by the number of dimensions, as in the tiled method's chunks.
_PIECE = {2: 2**22, 3: 2**24}
# Splines are in float64 and need copies, so their pieces are this many times smaller.
_SPLINE_SHARE = 8


def drawer(settings: Settings, part: Part, mesh: Mesh) -> Drawer:
    """The slow set-up is done here, once for all seeds. After `HaloTooLong`, use `fallback`."""
    shortest = 2 * max(settings.ds, settings.dh)
    if settings.uses_srm:
        longest = (mesh.far - mesh.near).max() + mesh.step
        if longest <= shortest:
            raise DgrfError(
                f"The mesh is {longest:g} across, and holds no wave of two steps, {shortest:g}. "
                "Give more nodes, or the whole model's corners as nc and fc."
            )
        return _srm(settings, part, shortest, longest)
    if part.points is None and settings.ds > _MOST_RATIO * settings.dh:
        raise DgrfError(
            f"ds = {settings.ds:g} is more than {_MOST_RATIO} times dh = {settings.dh:g}. Check "
            "their units, or use method = 1."
        )
    model = settings.model
    if settings.ds > settings.dh * (1 + _ROUND_OFF):
        model = model.band_limited(shortest)
    field = ResolvedField(model.expand(len(settings.lengths)), settings.dh)
    draw: Drawer
    if part.points is None:
        draw = _Cartesian(field, part.box or (), settings.ds / settings.dh, settings.dtype)
    else:
        draw = _Scattered(field, part.points, settings.dh, settings.dtype)
    return draw if settings.pad else _without_mean(draw, field, settings, mesh)


def fallback(settings: Settings, part: Part) -> Drawer:
    """SRM in place of FIM, for a model that the tiled method cannot serve."""
    shortest = 2 * max(settings.ds, settings.dh)
    warn(
        "Counted in steps, this model is too elongated for the tiled method, or its spectrum "
        f"has too sharp an edge. So method = 0 uses SRM, with no wavelength under {shortest:g}."
    )
    return _srm(settings, part, shortest, math.inf)


def _without_mean(draw: Drawer, field: ResolvedField, settings: Settings, mesh: Mesh) -> Drawer:
    """Each rank works out the mean between the corners, which may lie beyond all ranks' nodes."""
    corners = np.array([mesh.near, mesh.far])[:, ::-1] / settings.dh
    first, last = np.floor(corners + _ROUNDING_POINT)

    def centred(seed: int, take: Take) -> None:
        mean = field.mean(seed, first, last, settings.dtype)
        draw(seed, lambda window, values: take(window, np.subtract(values, mean, out=values)))

    return centred


def _srm(settings: Settings, part: Part, shortest: float, longest: float) -> Drawer:
    model, ds = settings.model.band_limited(shortest, longest), settings.ds
    origin = [side.start * ds for side in part.box or ()][::-1]
    domain = Grid(part.shape[::-1], ds, origin) if part.points is None else Points(part.points)

    def draw(seed: int, take: Take) -> None:
        field = simulate(model, domain, seed=seed, dtype=settings.dtype, device="cpu")
        compute_by_chunk(field.data, take)

    return draw


class _Cartesian:
    """A box of nodes that lie `ratio` steps of the lattice apart."""

    def __init__(self, field: ResolvedField, box: Window, ratio: float, dtype: np.dtype) -> None:
        self._field, self._dtype = field, dtype
        self._on_lattice = abs(ratio - round(ratio)) <= _ROUND_OFF * ratio
        step = round(ratio) if self._on_lattice else ratio
        self._places = [step * np.arange(side.start, side.stop) for side in box]

        shape = [side.stop - side.start for side in box]
        most = _PIECE[len(box)] / max(ratio, 1) ** len(box)
        most = min(most / (1 if self._on_lattice else _SPLINE_SHARE), math.prod(shape) / cores())
        # Pieces are shaped like the halo, so that it adds as little as it can to each.
        sides, halos = np.array(shape), np.maximum(field.levels.halos, 1)
        while sides.prod(dtype=float) > max(most, 1):
            longest = ((sides - 1) / halos).argmax()
            sides[longest] -= sides[longest] // 2
        self._pieces = pieces(list(map(regular, shape, sides.tolist())))

    def __call__(self, seed: int, take: Take) -> None:
        for_each(lambda window: take(window, self._values(seed, window)), self._pieces, cores())

    def _values(self, seed: int, window: Window) -> np.ndarray:
        places = [along[side] for along, side in zip(self._places, window, strict=True)]
        if self._on_lattice:
            return self._field.on_nodes(seed, places, self._dtype)
        nodes = [_nodes_around(along) for along in places]
        values = self._field.on_nodes(seed, nodes, self._dtype)
        for axis, (known, wanted) in enumerate(zip(nodes, places, strict=True)):
            values = scipy.interpolate.make_interp_spline(known, values, axis=axis)(wanted)
        return np.ascontiguousarray(values, self._dtype)


class _Scattered:
    """Points, grouped by the cube of the lattice that each lies in."""

    def __init__(
        self, field: ResolvedField, points: np.ndarray, dh: float, dtype: np.dtype
    ) -> None:
        self._field, self._points, self._dh, self._dtype = field, points, dh, dtype
        ndim = points.shape[1]
        side = dh * round((_PIECE[ndim] / _SPLINE_SHARE) ** (1 / ndim))
        cubes = np.floor((points - points.min(axis=0)) / side)
        order = np.lexsort(cubes.T)
        self._groups = np.split(order, np.flatnonzero(np.diff(cubes[order], axis=0).any(1)) + 1)

    def __call__(self, seed: int, take: Take) -> None:
        result = np.empty(len(self._points), self._dtype)

        def fill(rows: np.ndarray) -> None:
            places = self._points[rows].T[::-1] / self._dh
            nodes = [_nodes_around(along) for along in places]
            values = self._field.on_nodes(seed, nodes, self._dtype)
            result[rows] = scipy.ndimage.map_coordinates(values, places - [n[:1] for n in nodes])

        for_each(fill, self._groups, cores())
        take([slice(0, len(result))], result)


def _nodes_around(places: np.ndarray) -> np.ndarray:
    return np.arange(math.floor(places.min()) - _MARGIN, math.ceil(places.max()) + _MARGIN + 1)
