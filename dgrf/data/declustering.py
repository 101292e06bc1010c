"""Cell declustering: weights that undo the preferential sampling of some places.

Space is cut into equal cells, and the data of a cell share one unit of weight. The weights are
averaged over shifted copies of the cells (Deutsch 1989, Computers & Geosciences 15).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.random import Stream
from dgrf.data.data import Data

_SHIFTS = 16
# In a square grid of data, the median place is 0.4 steps from the nearest datum.
_GAP_PER_STEP = 0.4


def decluster(data: Data | ArrayLike, cell: float | Sequence[float] | None = None) -> np.ndarray:
    """Weights that count data in dense clusters for less, and lone data for more.

    Parameters
    ----------
    data : Data or array of shape (n, d)
        The data, or their places.
    cell : float or one per axis, optional
        The side of a cell, in the coordinates' units. By default, the spacing of the data in the
        sparsely sampled parts of their bounding box.

    Returns
    -------
    numpy.ndarray
        A weight for each datum, with a mean of 1, for `NormalScore`, `variogram` or `np.average`.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.decluster([0, 0, 0, 10, 20, 30], cell=5).tolist()
    [0.5, 0.5, 0.5, 1.5, 1.5, 1.5]
    """
    points = data.points if isinstance(data, Data) else checks.places("data", data)
    points = points - points.min(axis=0)
    if cell is None:
        sides = _sparse_spacing(points)
    else:
        sides = np.array(checks.per_axis("cell", checks.days(cell), checks.positive))
        if sides.shape not in ((), points.shape[1:]):
            raise DgrfError(f"cell {cell} must be one size, or one for each of the data's axes.")
    weights = np.zeros(len(points))
    for shift in (np.arange(_SHIFTS) + 0.5) / _SHIFTS:
        cells = np.floor(points / sides + shift)
        _, own, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        weights += 1 / (counts[own.ravel()] * len(counts))
    return (weights / weights.mean()).round(12)


def _sparse_spacing(points: np.ndarray) -> np.ndarray:
    """From the distance between a typical place in the data's box and its nearest datum."""
    extents = np.ptp(points, axis=0)
    # Depth is on a scale of its own, but x and y share one.
    scales = np.r_[[extents[:2].max()] * len(extents[:2]), extents[2:]]
    scales[scales == 0] = 1
    probes = Stream(0).uniform(2000 * len(extents)).reshape(2000, -1) * extents
    gap = np.median(spatial.KDTree(points / scales).query(probes / scales)[0])
    return scales * (gap / _GAP_PER_STEP or 1.0)
