"""How a twin is tied to its kernel."""

import functools
import importlib
from collections.abc import Callable
from typing import ParamSpec

from dgrf.core import allowance
from dgrf.core.types import Array

Arguments = ParamSpec("Arguments")

# Twins work on so many values at a time, so that their temporaries stay in the cache.
PIECE = 2**15
_CALL = 5e-5  # seconds that a twin takes however little it is given


def compiled(name: str) -> Callable[..., Array]:
    """The function "module.name" of `dgrf.kernels.cpu`, which is imported by its first call."""
    module, _, function = f"dgrf.kernels.cpu.{name}".rpartition(".")
    return lambda *arguments: getattr(importlib.import_module(module), function)(*arguments)


def twin_of(
    name: str, nanoseconds: Callable[..., float]
) -> Callable[[Callable[Arguments, None]], Callable[Arguments, None]]:
    """Let a plain function stand in for the kernel `name` while the allowance lasts.

    `nanoseconds` estimates its time on a 2 GHz core, from the sizes of the same arguments.
    """
    kernel = compiled(name)

    def join(plain: Callable[Arguments, None]) -> Callable[Arguments, None]:
        @functools.wraps(plain)
        def either(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
            affordable = allowance.spend(_CALL + 1e-9 * nanoseconds(*arguments))
            (plain if affordable else kernel)(*arguments, **keywords)

        return either

    return join
