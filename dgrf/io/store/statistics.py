"""A variable's mean, spread and range, gathered block by block while it is written."""

import json
import math
from dataclasses import asdict, dataclass

import numpy as np

from dgrf.core.parallel import for_each, spans
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.leases import Lease
from dgrf.io.store.location import WORK
from dgrf.kernels.plain.twins import compiled

# Blocks to a page. A resume reads back the blocks of any page that was left incomplete.
PAGE = 256
MOMENTS = f"{WORK}/moments"
# From so many values, an array's moments take NumPy a good share of a second.
LARGE_ARRAY = 2**26
_RUN = 2**20  # values in a call of the kernel, each of which must wait for the GIL
_about_first = compiled("moments.about_first")


@dataclass(frozen=True)
class Moments:
    """Of the finite values. `squares` is the sum of squared distances from the mean."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    @classmethod
    def of(cls, block: np.ndarray, in_large_array: bool = False) -> "Moments":
        """Only a large array repays the loading of a kernel, which is five times as quick."""
        flat, total = block.reshape(-1), cls()
        if not (in_large_array and block.dtype == np.float32):
            return cls._plain(flat)
        for part in spans(flat.size, _RUN):
            piece = flat[part]
            offsets, squares, least, most = _about_first(piece)
            if math.isfinite(least + most):
                total += cls._from_sums(piece, offsets, squares, least, most)
            else:
                total += cls._plain(piece)
        return total

    @classmethod
    def _plain(cls, flat: np.ndarray) -> "Moments":
        total = cls()
        for part in spans(flat.size, 2**16):  # the passes over a piece stay in the cache
            piece = flat[part]
            least, most = float(piece.min()), float(piece.max())
            if not math.isfinite(least + most):
                if not (piece := piece[np.isfinite(piece)]).size:
                    continue
                least, most = float(piece.min()), float(piece.max())
            offsets = piece.astype(np.float64)
            offsets -= float(piece[0])
            sums = float(np.einsum("i->", offsets)), float(np.einsum("i,i", offsets, offsets))
            total += cls._from_sums(piece, *sums, least, most)
        return total

    @classmethod
    def _from_sums(
        cls, piece: np.ndarray, offsets: float, squares: float, least: float, most: float
    ) -> "Moments":
        """The sums are about the piece's first value, so that they lose nothing to a large mean."""
        mean = offsets / piece.size
        squares = max(squares - offsets * mean, 0.0)
        return cls(piece.size, float(piece[0]) + mean, squares, least, most)

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        count, step = self.count + other.count, other.mean - self.mean
        return Moments(
            count,
            self.mean + step * other.count / count,
            self.squares + other.squares + step * step * self.count * other.count / count,
            min(self.least, other.least),
            max(self.most, other.most),
        )

    def summary(self) -> dict[str, float | None]:
        if not self.count:
            return {"count": 0, "mean": None, "std": None, "min": None, "max": None}
        std = math.sqrt(self.squares / self.count)
        extremes = {"min": self.least, "max": self.most}
        return {"count": self.count, "mean": self.mean, "std": std, **extremes}


class Tally:
    """The moments of one array. Each complete page is kept in the store, for a resume."""

    def __init__(self, lease: Lease, layout: ArrayLayout) -> None:
        self._lease, self._count = lease, layout.count
        self._folder = f"{MOMENTS}/{layout.name}"
        self._pages: list[Moments | None] = [None] * -(-layout.count // PAGE)
        self._open: dict[int, tuple[int, Moments]] = {}

    def load(self) -> None:
        """Load the pages of earlier runs. One that is damaged, or another field's, is left out."""

        def read(name: str) -> None:
            content = self._lease.location.get(f"{self._folder}/{name}")
            try:
                page = dict(json.loads(content or b""))
                if page.pop("generation", "") == self._lease.generation:
                    self._pages[int(name)] = Moments(**page)
            except (ValueError, TypeError, IndexError):
                return

        for_each(read, self._lease.location.children(self._folder), 16)

    def lacking(self) -> np.ndarray:
        """For each block, whether its moments are still needed."""
        return np.repeat([page is None for page in self._pages], PAGE)[: self._count]

    def add(self, number: int, moments: Moments) -> None:
        page = number // PAGE
        if self._pages[page] is not None:
            return
        left, total = self._open.pop(page, (min(PAGE, self._count - page * PAGE), Moments()))
        total += moments
        if left > 1:
            self._open[page] = left - 1, total
            return
        self._pages[page] = total
        content = json.dumps(asdict(total) | {"generation": self._lease.generation})
        self._lease.put(f"{self._folder}/{page}", content.encode())

    def total(self) -> Moments:
        pages = [page for page in self._pages if page is not None]
        assert len(pages) == len(self._pages), "a block was never visited"
        return sum(pages, Moments())
