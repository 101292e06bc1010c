"""The last step of `.compute()`, on several threads.

Dask copies the finished chunks into one array on one thread. For a quick method that is a third of
the time, most of it in the first touch of each page.
"""

from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np
from dask.array.core import chunks_from_arrays, finalize, slices_from_chunks
from dask.core import flatten

from dgrf.core.parallel import for_each
from dgrf.core.types import Array
from dgrf.lazy.resources import resources

# A smaller array is copied in the time that threads take to start.
_LEAST_BYTES = 2**24


def joined_on_threads(array: da.Array) -> da.Array:
    """`array` itself, which now has its chunks joined by `join`. Derived arrays are Dask's own."""
    array.__dask_postcompute__ = _postcompute
    return array


def _postcompute() -> tuple[Callable[..., Array], tuple[()]]:
    scheduler = resources()
    return finalize if scheduler.distributed else partial(join, threads=scheduler.threads), ()


def join(nested: list, threads: int) -> Array:
    """One array from nested lists of chunks."""
    chunks = list(flatten(nested))
    plain = all(type(c) is np.ndarray and c.dtype == chunks[0].dtype for c in chunks)
    if not plain or len(chunks) < 2 or sum(c.nbytes for c in chunks) < _LEAST_BYTES:
        return finalize(nested)
    sizes = chunks_from_arrays(nested)
    whole = np.empty(tuple(map(sum, sizes)), chunks[0].dtype)
    windows = slices_from_chunks(sizes)
    for_each(lambda n: np.copyto(whole[windows[n]], chunks[n]), range(len(chunks)), threads)
    return whole
