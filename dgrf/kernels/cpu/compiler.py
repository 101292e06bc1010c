"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba

# Numba's own typing rules hold inside a kernel, and are looser than mypy's.
Kernel: TypeAlias = Callable[..., Any]


def kernel(*, reorder: bool = False, fuse: bool = True) -> Callable[[Kernel], Kernel]:
    """Compile on first use, and keep the result on disk if there is somewhere to put it.

    `reorder` lets sums be vectorised, and `fuse` lets a product and a sum round once.
    """
    flags = {"nsz", "nnan", "ninf"} | {"reassoc"} if reorder else {"nsz", "nnan", "ninf"}
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": flags | {"contract"} if fuse else flags,
    }

    def compile_later(function: Kernel) -> Kernel:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no cache directory is writable
            return numba.njit(**options)(function)

    return compile_later
