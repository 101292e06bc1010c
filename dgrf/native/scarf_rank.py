"""The calls of scarf3d.h on one rank: its part of the field, muted, rescaled and measured.

The field stays in the solver's memory. Rescaling needs the moments of all ranks, so it reads the
values back piece by piece, and SCARF3D mutes only after that.
"""

import math
import threading
import warnings

import numpy as np

from dgrf.core.errors import DgrfError, DgrfWarning, warn
from dgrf.core.parallel import spans
from dgrf.domains.blocks import Coordinates, Window
from dgrf.lazy import choose_chunks
from dgrf.methods.tiled.cutting import HaloTooLong
from dgrf.native.channel import Channel, pieces
from dgrf.native.scarf_fields import Drawer, drawer, fallback
from dgrf.native.scarf_settings import SUMMARY, Mesh, Part, Settings

_RESCALED_AT_ONCE = 2**20
_SUMMED_AT_ONCE = 2**16  # so that their float64 copy stays in the cache


class ScarfRank:
    """The methods come in the order in which scarf3d.c calls them. Numbers arrive as arrays."""

    _part: Part
    _settings: Settings
    _mesh: Mesh
    _draw: Drawer | None  # None on a rank with no nodes

    def __init__(self, channel: Channel) -> None:
        self._channel, self._turn = channel, threading.Lock()
        self._sums = np.zeros(3)  # the count, sum and sum of squares of what was last put
        self._notes: list[str] = []

    def cartesian(self, fs: np.ndarray, fe: np.ndarray) -> None:
        self._part = Part.cartesian(fs.tolist(), fe.tolist())

    def scattered(self, *coordinates: np.ndarray) -> None:
        self._part = Part.scattered(*coordinates)

    def settings(self, choices: np.ndarray, file: str, *reals: np.ndarray) -> np.ndarray:
        """Returns what the other ranks must know of this one."""
        # They wait until this rank knows whether it is the one that speaks.
        with warnings.catch_warnings(record=True) as caught:
            self._settings = Settings.read(self._part, choices, list(reals), file)
        self._notes = [str(warning.message) for warning in caught]
        return self._settings.summary(self._part)

    def join(self, rank: np.ndarray, gathered: np.ndarray) -> np.ndarray:
        """Returns the count of its nodes that no lower rank holds, and 1 if it must fall back."""
        summaries, part = gathered.view(SUMMARY), self._part
        self._mesh = Mesh.of(summaries, rank.item(), len(self._settings.lengths), bool(part.box))
        # All ranks would say the same, so only the first that has nodes warns.
        if rank.item() != (summaries["stop"] > summaries["start"]).all(axis=1).argmax():
            warnings.simplefilter("ignore", DgrfWarning)
        for note in self._notes:
            warn(note)
        owned = math.prod(part.shape)
        if self._mesh.shared:
            owned = sum(self._counted(window).sum() for window in self._pieces())
        try:
            self._draw = None if 0 in part.shape else drawer(self._settings, part, self._mesh)
        except HaloTooLong:
            return np.array([owned, 1], np.int64)
        return np.array([owned, 0], np.int64)

    def fall_back(self) -> None:
        """All ranks change their method if one must, or their fields would not join up."""
        self._draw = None if 0 in self._part.shape else fallback(self._settings, self._part)

    def draw(self, seed: np.ndarray) -> np.ndarray:
        self._sums = np.zeros(3)
        if self._draw:
            number = seed.item() % 2**32  # Fortran's seeds may be negative
            self._draw(number, self._put if self._settings.rescale else self._put_muted)
        return self._sums

    def rescale(self, sums: np.ndarray) -> np.ndarray:
        deviation, mean = _moments(sums)
        if not deviation > 0:
            raise DgrfError("The field is constant, so rescale cannot give it sigma.")
        self._sums = np.zeros(3)
        for window in self._pieces():
            values = self._channel.get(window, self._settings.dtype)
            values -= mean
            values *= self._settings.sigma / deviation
            self._put_muted(window, values)
        return self._sums

    def stats(self, sums: np.ndarray) -> np.ndarray:
        """SCARF3D's eight values. The last four are timings, which only its TIMING build has."""
        lengths = np.array(self._settings.lengths)
        too_small = (self._mesh.far - self._mesh.near <= math.tau * lengths).any()
        too_coarse = (self._mesh.step > lengths / 2).any()
        return np.array([too_small, too_coarse, *_moments(sums), 0, 0, 0, 0], self._settings.dtype)

    def _put_muted(self, window: Window, values: np.ndarray) -> None:
        if mute := self._settings.mute:
            values = mute.from_gaussian(values, self._coordinates(window), None)
        self._put(window, values)

    def _put(self, window: Window, values: np.ndarray) -> None:
        self._channel.put(window, values)
        counted = values[self._counted(window)] if self._mesh.shared else values.ravel()
        sums = np.array([counted.size, 0.0, 0.0])
        for span in spans(counted.size, _SUMMED_AT_ONCE):
            exact = counted[span].astype(np.float64)
            sums[1:] += exact.sum(), exact @ exact
        with self._turn:
            self._sums += sums

    def _counted(self, window: Window) -> np.ndarray:
        """Flags for the nodes that count on this rank: ghost nodes must count only once."""
        flags = np.ones([side.stop - side.start for side in window], bool)
        for box in self._mesh.shared:
            each = zip(box, window, strict=True)
            flags[
                *(slice(max(0, b.start - w.start), max(0, b.stop - w.start)) for b, w in each)
            ] = 0
        return flags

    def _coordinates(self, window: Window) -> Coordinates:
        if self._part.points is not None:
            return tuple(self._part.points[window[0]].T)
        each = zip(self._part.box or (), window, strict=True)
        nodes = np.ix_(*(own.start + np.arange(side.start, side.stop) for own, side in each))
        return tuple(self._settings.ds * along for along in nodes[::-1])

    def _pieces(self) -> list[Window]:
        if 0 in self._part.shape:
            return []
        sizes = dict(zip("abc", self._part.shape, strict=False))
        return pieces(choose_chunks("auto", sizes, sizes, _RESCALED_AT_ONCE))


def _moments(sums: np.ndarray) -> tuple[float, float]:
    """The standard deviation and the mean, from a count, a sum and a sum of squares."""
    mean, square = (sums[1:] / sums[0]).tolist()
    return math.sqrt(max(square - mean**2, 0.0)), mean
