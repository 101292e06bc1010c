"""A moving average by overlap and save: a box is cut into tiles, each filtered with its halo."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

Shape = tuple[int, int, int]
# A 64-bit code for each node along z, y and x.
Codes = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Filter:
    """Taps (z, y, x) of odd lengths, equal at opposite lags. Equal taps have an equal `name`."""

    name: str
    taps: np.ndarray

    @property
    def margins(self) -> Shape:
        """How many more nodes of noise than of field a box has along each axis."""
        z, y, x = self.taps.shape
        return z - 1, y - 1, x - 1


@lru_cache(maxsize=256)
def tile_shape(shape: Shape, margins: Shape, multiples: Shape, most: int, count: int = 2) -> Shape:
    """The transforms' lengths that make least work of `count` boxes, taken two tiles at a time.

    A tile has at most `most` values, unless its margins need more.
    """
    options = [_options(*axis) for axis in zip(shape, margins, multiples, strict=True)]
    lengths, tiles = (np.ix_(*(option[n] for option in options)) for n in range(2))
    values = np.asarray(math.prod(length.astype(float) for length in lengths))
    work = (
        np.ceil(count * math.prod(tiles) / 2) * (values + _TILE_COST) * np.log(values + _TILE_COST)
    )
    roomy = math.prod(
        1.5 * margin + multiple for margin, multiple in zip(margins, multiples, strict=True)
    )
    work[values > max(most, roomy, values.min())] = np.inf
    z, y, x = np.unravel_index(work.argmin(), work.shape)
    return int(options[0][0][z]), int(options[1][0][y]), int(options[2][0][x])


def corners(shape: tuple[int, ...], margins: Shape, tile: Shape) -> np.ndarray:
    """Rows (box, z, y, x) at which tiles start, for boxes of `shape`."""
    steps = 1, *np.subtract(tile, margins)
    starts = (np.arange(0, n, step) for n, step in zip(shape, steps, strict=True))
    return np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 4)


# The fixed cost of a tile, in values.
_TILE_COST = 2000
_FAST_LENGTHS = np.unique(
    np.multiply.outer(2 ** np.arange(25), [1, 3, 5, 7, 9, 15, 21, 25, 27, 35, 45, 75])
)


def _options(size: int, margin: int, multiple: int) -> tuple[np.ndarray, np.ndarray]:
    """For each number of tiles along an axis, the shortest fast length; and those numbers."""
    lengths = _FAST_LENGTHS[(margin < _FAST_LENGTHS) & (_FAST_LENGTHS % multiple == 0)]
    tiles, first = np.unique(-(-size // (lengths - margin)), return_index=True)
    return lengths[first], tiles
