"""Where compiled kernels are kept, and which process compiles one that is missing.

A kernel is looked for in Numba's own cache, and then among any precompiled ones. If it is in
neither, the process takes a lock on that kernel and looks once more, so that workers which start
together compile it once between them.
"""

import contextlib
import functools
import logging
import os
import platform
from collections.abc import Callable, Iterator

import llvmlite.binding
import locket
from numba.core import caching
from numba.core.base import BaseContext
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from dgrf.core import allowance

# The system frees a dead process's locks. This many seconds outlast a holder that is only stopped.
_PATIENCE = 90.0
# Levels of the x86-64 instruction set, best first, and what each needs beyond the oldest.
_V3 = "sse4.2 popcnt cx16 avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
_LEVELS = {"x86-64-v4": f"{_V3} avx512f avx512bw avx512cd avx512dq avx512vl", "x86-64-v3": _V3}


@functools.cache
def portable_targets() -> list[str]:
    """The LLVM names of the families of processors whose code runs on this one, best first."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return ["generic"]
    has = llvmlite.binding.get_host_cpu_features()
    return [level for level, needs in _LEVELS.items() if all(map(has.get, needs.split()))]


class _PrecompiledLocator(caching.UserProvidedCacheLocator):
    """DGRF_PRECOMPILED names a former NUMBA_CACHE_DIR, which need not be writable."""

    @classmethod
    def from_function(cls, function: Callable, path: str) -> "_PrecompiledLocator":
        return cls(function, path)

    def get_cache_path(self) -> str:
        folder = self.get_suitable_cache_subpath(self._py_file)
        return os.path.join(os.environ["DGRF_PRECOMPILED"], folder)


class _PrecompiledFiles(caching.CompileResultCacheImpl):
    _locator_classes = (_PrecompiledLocator,)


class _Precompiled(caching.FunctionCache):
    """The kernels that were compiled for `target`, where Numba would ask for this very model."""

    _impl_class = _PrecompiledFiles

    def __init__(self, function: Callable, target: str) -> None:
        super().__init__(function)
        self._target = target

    def _index_key(self, signature: tuple, codegen: Codegen) -> tuple:
        _, (system, *_), *code = super()._index_key(signature, codegen)
        return signature, (system, self._target, ""), *code


class KernelCache(caching.NullCache):
    """Takes the place of one kernel's cache. Numba calls `load_overload` before it compiles."""

    _patient = True  # until a lock has been waited for in vain

    def __init__(self, kernel: Dispatcher) -> None:
        function = kernel.py_func
        try:
            self._own = caching.FunctionCache(function)
        except RuntimeError:  # no folder is writable
            self._own = caching.NullCache()
        targets = portable_targets() if os.environ.get("DGRF_PRECOMPILED") else []
        self._places = [self._own, *(_Precompiled(function, target) for target in targets)]
        self._name = f"{function.__module__}.{function.__name__}"
        self._held = contextlib.ExitStack()
        vars(kernel).update(_cache=self, compile=self._unlocking(kernel.compile))

    @property
    def cache_path(self) -> str | None:
        return self._own.cache_path

    def load_overload(self, signature: tuple, context: BaseContext) -> CompileResult | None:
        if (found := self._load(signature, context)) is None:
            self._held.enter_context(self._lock())
            if (found := self._load(signature, context)) is None:
                _say_compiling(kept=self.cache_path is not None)
        return found

    def save_overload(self, signature: tuple, result: CompileResult) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next run's time
            self._own.save_overload(signature, result)

    def _load(self, signature: tuple, context: BaseContext) -> CompileResult | None:
        for place in self._places:
            with contextlib.suppress(OSError):
                if (found := place.load_overload(signature, context)) is not None:
                    return found
        return None

    def _unlocking(self, compile_: Callable[[tuple], object]) -> Callable[[tuple], object]:
        def compile_and_unlock(signature: tuple) -> object:
            with global_compiler_lock, self._held:
                return compile_(signature)

        return compile_and_unlock

    @contextlib.contextmanager
    def _lock(self) -> Iterator[None]:
        """Callers are locked before the kernels that they call, so no two processes deadlock."""
        with contextlib.ExitStack() as stack:
            if self.cache_path is not None:
                path = os.path.join(self.cache_path, f"{self._name}.lock")
                try:
                    stack.enter_context(locket.lock_file(path, timeout=_PATIENCE * self._patient))
                except (OSError, locket.LockError):  # compiling twice is only a waste
                    KernelCache._patient = False
            yield


@functools.cache
def _say_compiling(kept: bool) -> None:
    if allowance.setting() == "auto":  # whoever asks for compiled kernels expects this
        outlook = "Later runs reuse them." if kept else "Set NUMBA_CACHE_DIR to keep them."
        logging.getLogger("dgrf.compiling").warning(
            "dgrf is compiling kernels for this processor, which can take half a minute. %s",
            outlook,
        )
