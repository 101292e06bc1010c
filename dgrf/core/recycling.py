"""Memory for blocks that follow one another, such as those on their way to a store.

The system clears every page of a large new array, which costs a fifth as much as filling it with a
field. So the memory of a block that is no longer needed goes to the next one.
"""

import collections
import math
import weakref

import numpy as np

# Bytes. The C library itself reuses smaller arrays, and larger ones are too dear to keep.
_SMALLEST, _LARGEST = 2**23, 2**26
_MOST_KEPT = 2  # a thread soon asks for what it has freed, so few lie idle at once

_idle: collections.deque[np.ndarray] = collections.deque(maxlen=_MOST_KEPT)


def empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """As `numpy.empty`. The memory is used again only when the array and all its views are gone."""
    nbytes = math.prod(shape) * dtype.itemsize
    if not _SMALLEST <= nbytes <= _LARGEST:
        return np.empty(shape, dtype)
    try:
        memory = _idle.pop()
    except IndexError:
        memory = np.empty(0, np.uint8)
    if memory.nbytes != nbytes:
        memory = np.empty(nbytes, np.uint8)
    # Through a memoryview, every later view refers to `flat`, and not past it to `memory`.
    flat = np.frombuffer(memory.data, dtype)
    weakref.finalize(flat, _idle.append, memory)
    return flat.reshape(shape)
