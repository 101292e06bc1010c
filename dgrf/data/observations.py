"""Data as kriging sees them: one row for each observed value of each variable."""

from dataclasses import dataclass, replace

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

    @staticmethod
    def joined(parts: list["Observations"]) -> "Observations":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Observations(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> "Observations":
        return Observations(*(column[which] for column in vars(self).values()))

    def without_duplicates(self, within: float, by_rounding: bool) -> "Observations":
        """With exact observations of one variable at one place merged into their mean."""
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
        values = self.values.copy()
        values[firsts] = np.bincount(group, self.values[exact]) / sizes
        example = ", ".join(f"{c:.10g}" for c in self.points[firsts[sizes.argmax()]])
        warn(
            f"Merged {sizes[sizes > 1].sum()} data at {(sizes > 1).sum()} duplicate places, such "
            f"as ({example}), into their means. Give error_variance to keep them apart."
        )
        return replace(self, values=values)[np.union1d(firsts, np.flatnonzero(self.errors > 0))]
