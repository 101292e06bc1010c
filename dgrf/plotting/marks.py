"""The data that are drawn on a field, and which of them line up as wells."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dgrf.data import Data
from dgrf.domains import AXIS_NAMES

_FEWEST_SAMPLES = 5  # fewer than this may line up by chance
_STRAIGHT = 0.9  # the cosine of the sharpest bend from one sample to the next
_LONGEST_GAP = 200  # in steps of the samples beside it; a longer one leads to another well


@dataclass(frozen=True)
class Marks:
    """Data by axis name. `values` is None if they are not values of the variable shown."""

    places: Mapping[str, np.ndarray]
    values: np.ndarray | None
    wells: np.ndarray  # the number of each datum's well, or -1
    ranks: np.ndarray  # neighbours in a well differ by 1
    paths: "Marks | None" = None  # all the wells' samples, also those off the slice

    def __getitem__(self, rows: np.ndarray) -> "Marks":
        places = {name: column[rows] for name, column in self.places.items()}
        values = None if self.values is None else self.values[rows]
        return Marks(places, values, self.wells[rows], self.ranks[rows], self.paths)

    def with_places(self, **places: np.ndarray) -> "Marks":
        return replace(self, places={**self.places, **places})

    def joined(self) -> np.ndarray:
        """The rows that the next row follows in the same well."""
        same = (self.wells[1:] == self.wells[:-1]) & (self.wells[1:] >= 0)
        return np.flatnonzero(same & (np.diff(self.ranks) == 1))


def marks_for(name: str, data: Data | None, alone: bool, section: bool = False) -> Marks | None:
    """The data of the variable `name`, which may be the only one. A 2-D `section` has wells too."""
    if data is None:
        return None
    order, wells = np.arange(len(data)), np.full(len(data), -1)
    if data.ndim == 3 or (section and data.ndim == 2):
        order, wells = find_wells(data.points)
    places = dict(zip(AXIS_NAMES, data.points[order].T, strict=False))
    marks = Marks(places, None, wells, np.arange(len(data)))
    marks = replace(marks, paths=marks[wells >= 0])
    by_name = data.values if isinstance(data.values, dict) else {"field": data.values}
    for variable, values in by_name.items():
        own = (variable, f"{variable}_estimate", f"{variable}_mean")
        single = len(by_name) == 1 and (name in ("field", "estimate", "mean") or alone)
        if name in own or (single and not name.endswith(("variance", "exceedance"))):
            return replace(marks, values=values[order])[~np.isnan(values[order])]
    return marks


def find_wells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the points that follows each well, and in that order each one's well or -1.

    Data have no names of wells. A well is a set of points right above each other, or a run of rows
    along a smooth path that is not level. The last coordinate is the vertical.
    """
    _, columns, counts = np.unique(points[:, :-1], axis=0, return_inverse=True, return_counts=True)
    columns = columns.ravel()
    wells = _smooth_runs(points)
    stacked = (counts[columns] >= _FEWEST_SAMPLES) & (wells < 0)
    wells = np.where(stacked, wells.max() + 1 + columns, wells)
    order = np.lexsort([np.where(stacked, points[:, -1], np.arange(len(points))), wells])
    return order, wells[order]


def _smooth_runs(points: np.ndarray) -> np.ndarray:
    wells, steps = np.full(len(points), -1), np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    products = (steps[1:] * steps[:-1]).sum(axis=1)
    straight = products > _STRAIGHT * lengths[1:] * lengths[:-1]
    shorter, longer = np.sort([lengths[1:], lengths[:-1]], axis=0)
    straight &= longer < _LONGEST_GAP * shorter
    # Bends `start` to `stop - 1` lie between the points `start` and `stop + 1`.
    ends = np.flatnonzero(np.diff(np.r_[False, straight, False])).reshape(-1, 2)
    for number, (start, stop) in enumerate(ends[ends[:, 1] + 2 - ends[:, 0] >= _FEWEST_SAMPLES]):
        if np.ptp(points[start : stop + 2, -1]) > 0:
            wells[start : stop + 2] = number
    return wells
