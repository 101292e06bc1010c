"""Data as kriging sees them: one row for each observed value of each variable."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse, spatial

from dgrf.core.errors import warn
from dgrf.core.random import rounded


@dataclass(frozen=True, eq=False)
class Observations:
    points: np.ndarray  # (n, d)
    variable: np.ndarray  # the number of each row's variable
    values: np.ndarray
    errors: np.ndarray  # variances
    rows: np.ndarray  # where each came from in the `Data`
    # (n, 2): an interval's ends, which may be infinite, or NaN for a plain value. An interval's
    # entry in `values` only stands in for it.
    bounds: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    def __post_init__(self) -> None:
        if not len(self.bounds):
            object.__setattr__(self, "bounds", np.full((len(self), 2), np.nan))

    @property
    def bounded(self) -> np.ndarray:
        """Which rows are intervals."""
        return ~np.isnan(self.bounds[:, 0])

    def shifted(self, by: float | np.ndarray) -> "Observations":
        return replace(self, values=self.values + by, bounds=(self.bounds.T + by).T)

    @staticmethod
    def joined(parts: list["Observations"]) -> "Observations":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Observations(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> "Observations":
        return Observations(*(column[which] for column in vars(self).values()))

    def without_duplicates(
        self, within: float, by_rounding: bool, world: np.ndarray | None = None
    ) -> "Observations":
        """With exact observations of one variable at one place merged into their mean.

        Intervals merge into what they share, or into a plain value that lies within them. The
        warning quotes a place from `world`, the user's own coordinates, if those are given.
        """
        exact = np.flatnonzero(self.errors == 0)
        if len(exact) < 2:
            return self
        points = rounded(self.points[exact]) if by_rounding else self.points[exact]
        apart = 4 * within * self.variable[exact] if within else self.variable[exact]
        places, place = np.unique(np.c_[points, apart], axis=0, return_inverse=True)
        pairs = spatial.KDTree(places).query_pairs(within, output_type="ndarray")
        links = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(places),) * 2)
        count, group = sparse.csgraph.connected_components(links, directed=False)
        if count == len(exact):
            return self
        group = group[place]
        sizes, firsts = np.bincount(group), exact[np.unique(group, return_index=True)[1]]
        values, bounds = self.values.copy(), self.bounds.copy()
        values[firsts], bounds[firsts] = self[exact]._merged(group)
        quoted = self.points if world is None else world
        example = ", ".join(f"{c:.10g}" for c in quoted[firsts[sizes.argmax()]])
        warn(
            f"Merged {sizes[sizes > 1].sum()} data at {(sizes > 1).sum()} duplicate places, such "
            f"as ({example}), into their means. Give error_variance to keep them apart."
        )
        kept = np.union1d(firsts, np.flatnonzero(self.errors > 0))
        return replace(self, values=values, bounds=bounds)[kept]

    def _merged(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A value and bounds for each group. Data that contradict each other give their mean."""
        plain = np.bincount(group, ~self.bounded)
        measured = np.bincount(group, self.values * ~self.bounded) / plain.clip(min=1)
        mean = np.bincount(group, self.values) / np.bincount(group)
        low, high = np.full((2, len(mean)), [[-np.inf], [np.inf]])
        np.fmax.at(low, group, self.bounds[:, 0])
        np.fmin.at(high, group, self.bounds[:, 1])
        shared = (plain == 0) & (low < high)
        values = np.where((plain > 0) & (low <= measured) & (measured <= high), measured, mean)
        bounds = np.where(shared[:, None], np.c_[low, high], np.nan)
        return np.where(shared, values.clip(low, high), values), bounds


def stand_ins(bounds: np.ndarray) -> np.ndarray:
    """A value for each interval: its middle, or its one finite end."""
    low, high = np.where(np.isinf(bounds), bounds[:, ::-1], bounds).T
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(low), 0.0, (low + high) / 2)
