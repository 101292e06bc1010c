"""A block that stays on the GPU between two tasks, and passes for a NumPy array.

Dask slices, joins and sends blocks between the stages of an FFT. Slices and joins stay on the
device. Anything else works on a copy on the host, so a worker with no GPU can take the block too.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from dgrf.core.types import Array

if TYPE_CHECKING:
    from dgrf.kernels.cuda.backend import CudaBackend

_LAYOUT = ("shape", "dtype", "ndim", "size", "itemsize", "nbytes", "flags")
_ON_DEVICE = ("copy", "reshape", "swapaxes", "transpose")


class Resident(NDArrayOperatorsMixin):
    def __init__(self, array: Array, backend: "CudaBackend") -> None:
        self.array, self._backend = array, backend

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._backend.get(self.array), dtype)

    def __reduce__(self) -> tuple[Callable[..., np.ndarray], tuple[np.ndarray]]:
        return np.asarray, (np.asarray(self),)

    def __getattr__(self, name: str) -> Array:
        if name in _LAYOUT:
            return getattr(self.array, name)
        if name in _ON_DEVICE:
            return lambda *arguments: self._made(getattr(self.array, name), *arguments)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Array) -> "Resident":
        parts, put = index if isinstance(index, tuple) else (index,), self._backend.put
        return self._made(lambda: self.array[tuple(put(p) if np.ndim(p) else p for p in parts)])

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Array, **kwargs: Array
    ) -> Array:
        on_device = all(isinstance(value, Resident) for value in inputs)
        if (ufunc, method) == (np.add, "__call__") and on_device and not kwargs:
            return self._made(lambda: inputs[0].array + inputs[1].array)
        if any(isinstance(value, Resident) for value in kwargs.get("out", ())):
            return NotImplemented  # a change to the host's copy would be lost
        return getattr(ufunc, method)(*_on_host(inputs), **kwargs)

    def __array_function__(
        self,
        function: Callable[..., Array],
        types: object,
        args: Sequence[Array],
        kwargs: dict[str, Array],
    ) -> Array:
        first, *rest = args
        if function is np.concatenate and all(isinstance(part, Resident) for part in first):
            parts = [part.array for part in first]
            return self._made(lambda: self._backend.xp.concatenate(parts, *rest, **kwargs))
        if function in (np.swapaxes, np.transpose):
            own = getattr(self._backend.xp, function.__name__)
            return self._made(lambda: own(self.array, *rest, **kwargs))
        return function(*_on_host(args), **{k: _on_host(v) for k, v in kwargs.items()})

    def _made(self, make: Callable[..., Array], *arguments: object) -> "Resident":
        with self._backend.streams.working():
            return Resident(make(*arguments), self._backend)


def _on_host(value: Array) -> Array:
    if isinstance(value, list | tuple):
        return type(value)(map(_on_host, value))
    return np.asarray(value) if isinstance(value, Resident) else value
