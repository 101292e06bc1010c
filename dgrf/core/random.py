"""Random numbers named by what they are for, never by the order of calls.

Everything is built on raw bits, which NumPy keeps stable between versions; its distributions are
not. Any change here changes the field of every seed.
"""

import secrets
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# How far chunks, workers or a device may move a seed's field, in units of σ.
SEED_TOLERANCE = {"float32": 2e-4, "float64": 1e-6}


@dataclass(frozen=True)
class Stream:
    """An independent source of random numbers for each seed and path of labels."""

    seed: int
    path: tuple[int, ...] = ()

    def child(self, *labels: int | str) -> "Stream":
        path = (zlib.crc32(item.encode()) if isinstance(item, str) else item for item in labels)
        return Stream(self.seed, (*self.path, *map(int, path)))

    def key(self) -> np.uint64:
        """64 bits that key position-dependent noise."""
        return self._sequence().generate_state(1, np.uint64)[0]

    def uniform(self, *shape: int) -> np.ndarray:
        """The stream's first numbers, strictly between 0 and 1."""
        return _fractions(self.bits(*shape))

    def bits(self, *shape: int) -> np.ndarray:
        return np.random.PCG64(self._sequence()).random_raw(shape)

    def normal(self, *shape: int) -> np.ndarray:
        radius, angle = self.uniform(2, *shape)
        return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)

    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=self.path)


def uniform_of_each(streams: Sequence[Stream], rows: int, count: int) -> np.ndarray:
    """`uniform(rows, count)` of each stream, side by side."""
    return _fractions(np.hstack([stream.bits(rows, count) for stream in streams]))


def _fractions(bits: np.ndarray) -> np.ndarray:
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def new_seed() -> int:
    """A seed small enough to survive JSON and spreadsheets."""
    return secrets.randbits(48)


def index_codes(indices: np.ndarray, axis: int) -> np.ndarray:
    """Well-mixed 64-bit codes of whole numbers. A place's code is the sum over its axes."""
    code = indices.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    code += np.uint64(0xD1B54A32D192ED03 * (axis + 1) % 2**64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        code = (code ^ (code >> np.uint64(shift))) * np.uint64(factor)
    return code ^ (code >> np.uint64(31))


# Coordinates closer than this, or equal to 12 digits, are one place.
PLACE_RESOLUTION = 1e-9


def place_resolution(coordinates: np.ndarray) -> float:
    """The most by which one of these coordinates may differ from another of the same place."""
    return PLACE_RESOLUTION * np.abs(coordinates).max(initial=100.0) / 100


def rounded(coordinates: np.ndarray) -> np.ndarray:
    """Coordinates without their round-off, so that 3 × 0.1 and 0.3 are the same place."""
    digits = np.floor(np.log10(np.maximum(np.abs(coordinates), 100.0))).astype(np.int64) - 2
    scale, unit = _POWERS_OF_TEN[np.clip([9 - digits, digits - 9], 0, 30)]
    # The cut is off centre because binary fractions end in 5 and would sit on it.
    return np.floor(coordinates * scale / unit + 0.5137) * unit / scale + 0.0


def place_codes(coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The codes of each axis's coordinates, given in (x, y, z) order."""
    return [index_codes(rounded(c).view(np.uint64), axis) for axis, c in enumerate(coordinates)]


def point_codes(points: np.ndarray) -> np.ndarray:
    """One code for each row of `points`, equal to that of a grid node at the same place."""
    return np.add.reduce(place_codes(list(points.T)))


_POWERS_OF_TEN = np.array([10**power for power in range(31)], dtype=np.float64)
