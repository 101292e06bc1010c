"""One direction of a grid, and the names that x, y and z go by."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.random import rounded

AXIS_NAMES = ("x", "y", "z")
# Names that tell which axis a coordinate is, the most telling first.
AXIS_ALIASES = (
    ("x", "easting", "lon", "longitude"),
    ("y", "northing", "lat", "latitude"),
    ("z", "depth", "height", "elevation", "level"),
)
# In last bits of the largest coordinate: what a few sums, as in `np.linspace`, may leave.
_ROUND_OFF = 8
# In steps: how far nodes may stray when coordinates were saved in float32, or with few digits.
_EVEN_ENOUGH = 2e-3


@dataclass(frozen=True, eq=False)
class Axis:
    """Nodes along one direction, at `origin + positions * spacing`.

    On an even axis the positions are a range of whole numbers. Parts of an axis keep its origin and
    spacing, so that no rounding depends on where a chunk starts.
    """

    origin: float
    spacing: float
    positions: range | np.ndarray
    given: np.ndarray | None = None  # the user's own coordinates, to the last bit
    calendar: str | None = None  # if they were dates, which are now days since 1970

    @staticmethod
    def through(name: str, values: ArrayLike) -> "Axis":
        """The axis with these coordinates, which must rise or fall strictly."""
        given, calendar = checks.floats(name, values), checks.calendar(values)
        if given.ndim != 1 or not given.size:
            raise DgrfError(
                f"{name} must be a flat array of coordinates, not of shape {given.shape}."
            )
        steps = np.diff(given)
        wrong = np.flatnonzero(steps * np.sign(steps[:1]) <= 0)
        if wrong.size:
            i = wrong[0]
            raise DgrfError(
                f"{name} must rise or fall strictly, but {given[i + 1]:g} follows {given[i]:g} at "
                f"index {i + 1}. Sort it, or use Points."
            )
        spacing = float(given[-1] - given[0]) / steps.size if steps.size else 1.0
        even = Axis(float(given[0]), spacing, range(given.size))
        if np.abs(even.coordinates - given).max() <= _ROUND_OFF * np.spacing(np.abs(given).max()):
            return Axis(even.origin, spacing, even.positions, given, calendar)
        return Axis(even.origin, 1.0, given - given[0], given, calendar)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, part: slice) -> "Axis":
        given = None if self.given is None else self.given[part]
        return Axis(self.origin, self.spacing, self.positions[part], given, self.calendar)

    @property
    def even(self) -> bool:
        """Whether origin + i * spacing gives each node to round-off, as fast kernels need."""
        return isinstance(self.positions, range)

    @property
    def even_step(self) -> float | None:
        """The signed step if the nodes are evenly spaced, or very nearly; else None."""
        if self.even:
            return self.spacing
        step = float(self.offsets[-1] - self.offsets[0]) / (len(self) - 1)
        strays = np.abs((self.offsets - self.offsets[0]) / step - np.arange(len(self)))
        return step if strays.max() < _EVEN_ENOUGH else None

    @property
    def offsets(self) -> np.ndarray:
        """The positions, as floats."""
        if isinstance(part := self.positions, range):
            return np.arange(part.start, part.stop, part.step, dtype=np.float64)
        return part

    @property
    def coordinates(self) -> np.ndarray:
        return self.origin + self.offsets * self.spacing if self.given is None else self.given

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest coordinate."""
        first, last = float(self[:1].coordinates[0]), float(self[-1:].coordinates[0])
        return min(first, last), max(first, last)

    @property
    def step(self) -> float:
        """The smallest distance between neighbours."""
        return abs(self.spacing) if self.even else float(np.abs(np.diff(self.coordinates)).min())

    @property
    def widest_step(self) -> float:
        """The largest distance between neighbours."""
        return abs(self.spacing) if self.even else float(np.abs(np.diff(self.coordinates)).max())

    def locate(self, coordinates: np.ndarray) -> np.ndarray:
        """Fractional node numbers of `coordinates`. An uneven axis clips them to its ends."""
        if self.even:
            return (coordinates - self.origin) / self.spacing
        order = np.argsort(self.coordinates)
        return np.interp(coordinates, self.coordinates[order], order)

    def at(self, nodes: np.ndarray) -> np.ndarray:
        """The coordinates of some nodes of a whole axis."""
        return self.origin + nodes * self.spacing if self.given is None else self.given[nodes]

    def snapped(self, coordinates: np.ndarray) -> np.ndarray:
        """`coordinates`, with any that miss a node by round-off alone moved onto the node."""
        nodes = np.clip(np.rint(self.locate(coordinates)), 0, len(self) - 1).astype(int)
        nearest = self.at(nodes)
        apart, last_bit = abs(coordinates - nearest), np.spacing(np.abs(self.ends).max())
        same = (rounded(coordinates) == rounded(nearest)) | (apart <= 2 * _ROUND_OFF * last_bit)
        return np.where(same & (apart < 1e-6 * self.step), nearest, coordinates)
