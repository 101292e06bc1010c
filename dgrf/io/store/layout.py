"""How an array lies in a store: one object for each task's block, in Zarr 3's encoding.

Encoding here, not through Zarr, sends a block to the disk without a copy.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import google_crc32c
import numpy as np

from dgrf.io.store.location import Buffer
from dgrf.lazy.chunks import Chunks, regular

Index = tuple[int, ...]

_CHECKSUM = 4  # bytes


@dataclass(frozen=True)
class ArrayLayout:
    """An array in blocks. With `stored` chunks, each block is a shard of them."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    block: tuple[int, ...]
    stored: tuple[int, ...] | None = None

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The number of blocks along each axis."""
        return tuple(-(-size // step) for size, step in zip(self.shape, self.block, strict=True))

    @property
    def count(self) -> int:
        return math.prod(self.counts)

    @property
    def chunks(self) -> Chunks:
        return tuple(map(regular, self.shape, self.block))

    @property
    def fill(self) -> float:
        return np.nan if np.dtype(self.dtype).kind == "f" else 0

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    @property
    def block_bytes(self) -> int:
        return math.prod(self.block) * np.dtype(self.dtype).itemsize

    @property
    def object_bytes(self) -> int:
        """The size of every object, since none is compressed and those at the edges are padded."""
        if self.stored is None:
            return self.block_bytes + _CHECKSUM
        return self.block_bytes + len(self._parts()) * (_CHECKSUM + 16) + _CHECKSUM

    def index(self, number: int) -> Index:
        return tuple(map(int, np.unravel_index(number, self.counts)))

    def key(self, index: Index) -> str:
        return f"{self.name}/c/{'/'.join(map(str, index))}"

    def number(self, key: str) -> int | None:
        """The place of an object's block in C order; None if the key is not one of ours."""
        parts, number = key[len(self.name) + 3 :].split("/"), 0
        if len(parts) != len(self.counts):
            return None
        for part, count in zip(parts, self.counts, strict=True):
            if not (part.isdecimal() and str(int(part)) == part and int(part) < count):
                return None
            number = number * count + int(part)
        return number

    def extent(self, index: Index) -> tuple[int, ...]:
        """The shape of a block, which is smaller at the array's far edges."""
        each = zip(index, self.block, self.shape, strict=True)
        return tuple(min(step, size - i * step) for i, step, size in each)

    def encode(self, values: np.ndarray) -> list[Buffer]:
        """The buffers that, joined, are the object of a block."""
        if values.shape != self.block:
            padded = np.full(self.block, self.fill, self.dtype)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        if self.stored is None:
            return _checked(values, self.dtype)
        parts = [_checked(values[part], self.dtype) for part in self._parts()]
        return [*itertools.chain(*parts), *_checked(self._shard_index(), "uint64")]

    def decode(self, index: Index, content: bytes) -> np.ndarray | None:
        """The block in an object; None unless its size and every checksum are right."""
        if len(content) != self.object_bytes:
            return None
        raw, dtype = np.frombuffer(content, np.uint8), np.dtype(self.dtype).newbyteorder("<")
        values = np.empty(self.block, self.dtype)
        size, start = math.prod(self.stored or self.block) * dtype.itemsize, 0
        for part in self._parts():
            chunk, end = raw[start : start + size], start + size + _CHECKSUM
            if _checksum(chunk) != content[start + size : end]:
                return None
            values[part], start = chunk.view(dtype).reshape(self.stored or self.block), end
        if self.stored and content[start:] != b"".join(_checked(self._shard_index(), "uint64")):
            return None
        return values[tuple(map(slice, self.extent(index)))]

    def _parts(self) -> list[tuple[slice, ...]]:
        each = zip(self.block, self.stored or self.block, strict=True)
        along = [[slice(i, i + step) for i in range(0, size, step)] for size, step in each]
        return list(itertools.product(*along))

    def _shard_index(self) -> np.ndarray:
        """The offset and the length of each stored chunk."""
        count = len(self._parts())
        length = self.block_bytes // count + _CHECKSUM
        return np.column_stack([np.arange(count) * length, np.full(count, length)])


def _checked(values: np.ndarray, dtype: str) -> list[Buffer]:
    raw = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).reshape(-1).view(np.uint8)
    return [raw.data, _checksum(raw)]


def _checksum(raw: np.ndarray) -> bytes:
    return google_crc32c.value(raw).to_bytes(_CHECKSUM, "little")
