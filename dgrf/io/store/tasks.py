"""What a task does with one object of a store. Each can be repeated, and touches no other."""

import math
import time
from dataclasses import dataclass

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.core.random import SEED_TOLERANCE
from dgrf.core.types import Array
from dgrf.core.values import on_host
from dgrf.io.store.layout import ArrayLayout, Index
from dgrf.io.store.leases import Lease
from dgrf.io.store.location import Location
from dgrf.io.store.statistics import LARGE_ARRAY, Moments
from dgrf.io.store.workers import Fingerprint


@dataclass(frozen=True)
class Objects:
    """The objects of one array."""

    location: Location
    layout: ArrayLayout
    lease: Lease | None = None  # for a task that writes
    fingerprint: Fingerprint | None = None

    def store(self, index: Index, block: np.ndarray) -> tuple[Moments, float]:
        """Write a block. Returns its moments, and the seconds that storing it took."""
        if self.fingerprint is not None:
            self.fingerprint.require()
        layout, block = self.layout, _on_host(block, self.layout.dtype)
        if block.shape != layout.extent(index):
            raise DgrfError(
                f"Block {index} of {layout.name!r} has shape {block.shape}, but its Dask array "
                f"declares {layout.extent(index)}; correct the array's chunks."
            )
        start = time.perf_counter()
        assert self.lease is not None
        self.lease.put(layout.key(index), *layout.encode(block))
        seconds = time.perf_counter() - start
        return self._moments(block), seconds

    def copy(self, source: Location, index: Index) -> tuple[Moments, float]:
        """As `store`, with the block that another store holds."""
        if (block := Objects(source, self.layout).read(index)) is None:
            raise DgrfError(f"{source} has lost the new field's copy of {self.layout.key(index)}.")
        return self.store(index, block)

    def is_foreign(self, index: Index) -> bool:
        """Whether an object came late, from a run on a field that this one has replaced."""
        assert self.lease is not None
        generation = self.location.generation_of(self.layout.key(index))
        return generation not in (None, self.lease.generation)

    def read(self, index: Index) -> np.ndarray | None:
        """A stored block; None if it is missing or damaged."""
        return self.layout.decode(index, self.location.get(self.layout.key(index)) or b"")

    def measure(self, index: Index) -> Moments | None:
        block = self.read(index)
        return None if block is None else self._moments(block)

    def is_sound(self, index: Index) -> bool:
        return self.read(index) is not None

    def agrees(self, promised: float, outliers: float, index: Index, block: np.ndarray) -> bool:
        """Whether a sound object holds `block`, as nearly as two runs of one seed must.

        Values may differ by `promised`, or by a seed's tolerance of the block's own spread.
        `outliers` is the share of the nodes that may differ by more.
        """
        stored = self.read(index)
        if stored is None:
            return True
        one, other = stored.astype(np.float64), _on_host(block, "float64")
        moments = Moments.of(other)
        spread = (moments.squares / max(1, moments.count)) ** 0.5
        # Twice the promise, since both sides may be off.
        tolerance = 2 * max(promised, SEED_TOLERANCE.get(self.layout.dtype, 5e-3) * spread)
        spacing = 4 * np.finfo(stored.dtype).eps if stored.dtype.kind == "f" else 0
        close = np.isclose(one, other, rtol=spacing, atol=tolerance, equal_nan=True)
        return int(np.count_nonzero(~close)) <= outliers * close.size

    def _moments(self, block: np.ndarray) -> Moments:
        return Moments.of(block, math.prod(self.layout.shape) >= LARGE_ARRAY)


def _on_host(block: Array, dtype: str) -> np.ndarray:
    return np.asarray(on_host(block), dtype)
