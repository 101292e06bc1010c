"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba

from dgrf.kernels.cpu.cache import KernelCache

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
        compiled = numba.njit(**options)(function)
        if not numba.config.DISABLE_JIT:
            KernelCache(compiled)
        return compiled

    return compile_later
