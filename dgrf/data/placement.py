"""Data on their domain: averaging them into its cells, and warning if they lie far from it."""

import itertools
from collections.abc import Collection

import numpy as np

from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Plain
from dgrf.data.data import Data
from dgrf.domains import AXIS_NAMES, Domain
from dgrf.models import ExpandedModel

# The correlation at the customary "practical range". A datum beyond it hardly moves the field.
_FELT = 0.05
# The first points of a Dask array are tried alone, which mostly saves reading them all.
_FIRST_POINTS = 2**16


def in_cells(data: Data, domain: Domain, coded: Collection[str | None] = ()) -> Data:
    """One datum at the centre of each cell that has any, if the domain's values belong to cells.

    It is the mean of the cell's samples, or their commonest value for the variables in `coded`,
    where None stands for all. Samples outside the active cells are left out, with a warning.
    """
    if data.ndim != domain.ndim or (numbers := domain.cells_of(data.points)) is None:
        return data
    if not (inside := numbers >= 0).any():
        raise DgrfError(
            f"No datum lies in an active cell. The data span {_spans(data.points)}, and the cells "
            f"{_spans(domain.bounds)}. {_likely_cause(data.points, domain.bounds)}"
        )
    if outside := np.count_nonzero(~inside):
        example = ", ".join(f"{c:.10g}" for c in data.points[inside.argmin()])
        warn(
            f"Left out {outside:,} of {len(data):,} data that lie in no active cell of the grid, "
            f"such as ({example}). If they should count, check their coordinates."
        )
    cells, cell = np.unique(numbers[inside], return_inverse=True)

    def reduced(key: str, column: Plain, name: str | None = None) -> Plain:
        if isinstance(column, dict):
            return {name: reduced(key, item, name) for name, item in column.items()}
        if key == "error_variance" and name is None and isinstance(data.values, dict):
            if np.any(column):  # each variable has its own number of samples in a cell
                return reduced(key, dict.fromkeys(data.values, column))
            return column
        if np.ndim(column) == 0 and (key != "error_variance" or not column):
            return column
        samples = np.broadcast_to(column, len(data))[inside]
        if key == "values" and (None in coded or name in coded or (coded and name is None)):
            return _commonest(samples, cell, len(cells))
        known = ~np.isnan(samples)
        if key == "values":
            # Leaving out a cell's intervals, as those below a detection limit, would bias it.
            observed, filled = data.observations(name), np.full(len(data), np.nan)
            filled[observed.rows] = observed.values
            samples = np.where(np.bincount(cell, known)[cell] > 0, filled[inside], np.nan)
            known = ~np.isnan(samples)
        if key == "error_variance":
            values = data.values[name or ""] if isinstance(data.values, dict) else data.values
            measured = ~np.isnan(values[inside])
            known &= measured | (np.bincount(cell, measured) == 0)[cell]
        counts = np.bincount(cell[known], minlength=len(cells))
        sums = np.bincount(cell[known], samples[known], len(cells))
        if key == "error_variance":  # of a mean of independent errors
            return sums / np.maximum(counts, 1) ** 2
        return np.where(counts, sums / np.maximum(counts, 1), np.nan)

    nodes = np.unravel_index(cells, domain.shape)
    centres = [np.broadcast_to(c, domain.shape)[nodes] for c in domain.places(domain.whole)]
    columns = {key: reduced(key, item) for key, item in data.arguments.items() if key != "points"}
    return data.replace(points=np.column_stack(centres), **columns)


def _commonest(samples: np.ndarray, cell: np.ndarray, count: int) -> np.ndarray:
    """In each cell; the lowest wins a tie."""
    best, most = np.full(count, np.nan), np.zeros(count)
    for code in np.unique(samples[~np.isnan(samples)]):
        votes = np.bincount(cell, samples == code, count)
        best[votes > most], most = code, np.maximum(most, votes)
    return best


def misplaced(data: Data, domain: Domain, model: ExpandedModel) -> list[str]:
    """A message if no datum is near the domain, or else one for each variable that has none."""
    if message := _fault("datum", data.points, domain, model):
        dated = data.calendar or domain.calendar
        return [message + " Dates count in days since 1970-01-01." * bool(dated)]
    columns = data.values.items() if isinstance(data.values, dict) else ()
    places = {name: data.points[~np.isnan(values)] for name, values in columns}
    faults = (
        _fault(f"datum of {name!r}", p, domain, model) for name, p in places.items() if len(p)
    )
    return [fault for fault in faults if fault]


def _fault(datum: str, points: np.ndarray, domain: Domain, model: ExpandedModel) -> str | None:
    space, mapped = domain.space, domain.to_space(points)
    if space.lazy_points is not None:
        first = space.block([slice(_FIRST_POINTS)]).points
        if _within(mapped, np.array([first.min(axis=0), first.max(axis=0)])).any():
            return None
    inside = _within(mapped, space.bounds, space.steps / 2)
    if inside.all():
        return None
    near = inside | _within(mapped, space.bounds, model.reach(_FELT))
    # Longitudes in the other range may well be near one edge, when they belong at the other.
    wrapped = _wrapped(points, domain.bounds) & ~(near if inside.any() else inside)
    wrapped &= domain.x_period is None
    if near.any() and not wrapped.any():
        return None
    boxes = f"The data span {_spans(points)}, and the domain {_spans(domain.bounds)}."
    if wrapped.any():
        some = f"{wrapped.sum():,} of {len(points):,} data are not" if inside.any() else None
        return (
            f"{some or f'No {datum} is'} near the domain. {boxes} If x is longitude, add or "
            "subtract 360 to bring the data into the domain's range."
        )
    return (
        f"No {datum} is near the domain, so the values there are not conditioned. {boxes} "
        f"{_likely_cause(points, domain.bounds)}"
    )


def _within(points: np.ndarray, box: np.ndarray, margin: np.ndarray | float = 0.0) -> np.ndarray:
    margin = margin + 1e-12 * np.abs(box).max(axis=0)  # round-off
    return ((points >= box[0] - margin) & (points <= box[1] + margin)).all(axis=1)


def _in_degrees(points: np.ndarray) -> bool:
    return points.shape[1] > 1 and bool((np.abs(points[:, :2]) <= (360, 90)).all())


def _wrapped(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Which points are in the box once longitudes go from -180…180 to 0…360, or back."""
    if not (_in_degrees(points) and _in_degrees(box)):
        return np.zeros(len(points), bool)
    x, moved = points[:, 0], points.copy()
    moved[:, 0] += 360 * ((x < 0) & (x >= -180)) - 360 * (x > 180)
    return (moved[:, 0] != x) & _within(moved, box)


def _likely_cause(points: np.ndarray, box: np.ndarray) -> str:
    def mends(changed: np.ndarray) -> bool:
        return bool(_within(changed, box).mean() >= 0.5)

    ndim = points.shape[1]
    for order in itertools.permutations(range(ndim)):
        if mends(points[:, order]):
            swapped = [AXIS_NAMES[i] for i in range(ndim) if order[i] != i]
            return f"Are the data's {' and '.join(swapped)} swapped?"
    for name, signs in zip(AXIS_NAMES, 1 - 2 * np.eye(ndim), strict=False):
        if mends(points * signs):
            return f"Has {name} the wrong sign, as a depth against an elevation?"
    if (box[0, :2] == 0).all() and (np.ptp(points, axis=0) <= 2 * np.ptp(box, axis=0))[:2].all():
        return "The domain starts at 0: does it lack its origin?"
    if mends(points * 1000) or mends(points / 1000):
        return "Is one in metres and the other in kilometres?"
    if _in_degrees(points) != _in_degrees(box) and np.abs(np.r_[points, box]).max() > 1e4:
        return "Is one in degrees and the other in metres?"
    return "Check the domain's origin, and that both have the same units and order of axes."


def _spans(points: np.ndarray) -> str:
    each = zip(AXIS_NAMES, points.min(axis=0), points.max(axis=0), strict=False)
    return "(" + ", ".join(f"{name} {low:.10g} to {high:.10g}" for name, low, high in each) + ")"
