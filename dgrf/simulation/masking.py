"""Blocks of a domain that leaves nodes out. Those are NaN, and cost little or nothing."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dgrf.core.types import Array, Plain
from dgrf.domains.mask import part_of
from dgrf.kernels import select

Compute = TypeVar("Compute", bound=Callable[..., Array])

# A smaller block takes milliseconds, and is computed whole so that it keeps even its last bits.
_WORTH_CROPPING = 2**19


def only_active(compute: Compute) -> Compute:
    """For the `compute` of a source that has `places`, `dtype` and `device`."""

    @functools.wraps(compute)
    def masked(source: Plain, window: tuple[slice, ...], *inputs: np.ndarray) -> Array:
        if (domain := source.places.domain) is None:
            return compute(source, window, *inputs)
        leading = len(window) - len(domain.shape)
        sizes = ((source.realizations,) if leading else ()) + domain.shape
        nodes = [range(size)[part] for size, part in zip(sizes, window, strict=True)]
        active = domain.active(window[leading:]) if all(nodes) else None
        if active is None or active.all():
            return compute(source, window, *inputs)
        shape = tuple(map(len, nodes))
        xp = select(source.device).xp if source.device == "cupy" else np
        if not active.any():
            return xp.full(shape, np.nan, source.dtype)
        active = active.reshape((1,) * (len(shape) - active.ndim) + active.shape)
        if math.prod(shape[leading:]) < _WORTH_CROPPING:
            return xp.where(xp.asarray(active), compute(source, window, *inputs), np.nan)
        box = _box(active)
        cropped = tuple(_as_slice(along[part]) for along, part in zip(nodes, box, strict=True))
        inputs = tuple(part_of(array, box[len(box) - array.ndim :]) for array in inputs)
        values = xp.full(shape, np.nan, source.dtype)
        kept = xp.asarray(part_of(active, box))
        xp.copyto(values[box], compute(source, cropped, *inputs), where=kept)
        return values

    return masked  # type: ignore[return-value]


def _box(active: np.ndarray) -> tuple[slice, ...]:
    """The smallest window that holds all active nodes."""
    box = []
    for axis, size in enumerate(active.shape):
        used = np.flatnonzero(active.any(axis=tuple(a for a in range(active.ndim) if a != axis)))
        box.append(slice(int(used[0]), int(used[-1]) + 1) if size > 1 else slice(None))
    return tuple(box)


def _as_slice(nodes: range) -> slice:
    return slice(nodes.start, nodes.stop if nodes.stop >= 0 else None, nodes.step)
