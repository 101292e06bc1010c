"""Whether this process has a GPU that works."""

import importlib
import os
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from dgrf.core.errors import DgrfError

if TYPE_CHECKING:
    from dgrf.kernels.cuda.backend import CudaBackend

INSTALL = "pip install 'dgrf[cuda12]', or 'dgrf[cuda13]' for CUDA 13"


class NoGpu(DgrfError):
    """There is no CuPy, no driver or no device."""


class BrokenGpu(DgrfError):
    """There is a device, but CuPy cannot run on it."""


def libraries() -> tuple[ModuleType, ModuleType]:
    """CuPy and its FFTs."""
    return importlib.import_module("cupy"), importlib.import_module("cupyx.scipy.fft")


def find() -> tuple[ModuleType, ModuleType]:
    """As `libraries`, if they see a device."""
    try:
        cupy, fft = libraries()
    except Exception as error:  # a wheel for another CUDA fails in many ways
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        fault = "is not installed" if absent else f"does not load ({_one_line(error)})"
        raise NoGpu(f"CuPy {fault}. Run {INSTALL}") from None
    try:
        reason = None if cupy.cuda.runtime.getDeviceCount() else "the driver lists none"
    except Exception as error:
        reason = _one_line(error)
    if reason:
        raise NoGpu(
            f"CuPy finds no GPU ({reason}). Install an NVIDIA driver, check that nvidia-smi lists "
            f"a device, and match its CUDA version with {INSTALL}"
        )
    return cupy, fft


def visible() -> list[str]:
    """The GPUs that this process may use, by their names in CUDA_VISIBLE_DEVICES."""
    try:
        count = find()[0].cuda.runtime.getDeviceCount()
    except NoGpu:
        return []
    if listed := os.environ.get("CUDA_VISIBLE_DEVICES"):
        # CUDA stops at the first name that it does not know.
        return [name.strip() for name in listed.split(",")[:count]]
    return [str(number) for number in range(count)]


def open_gpu() -> "CudaBackend":
    """The backend, once the compiler, cuFFT and cuBLAS have each done a little work."""
    cupy, fft = find()
    from dgrf.kernels.cuda.backend import CudaBackend

    try:
        backend, single = CudaBackend(cupy, fft, checked=True), np.dtype(np.float32)
        with backend.streams.working():
            fft.rfft(backend.put(np.zeros(8, single)))
            backend.check("matrix_product", single)
            backend.check("noise", single)  # the smallest module
    except DgrfError:
        raise
    except Exception as error:
        raise broken(error) from error
    return backend


def broken(error: Exception) -> BrokenGpu:
    return BrokenGpu(
        f"CuPy cannot use the GPU ({_one_line(error)}). If a CUDA library is missing, run {INSTALL}"
    )


def _one_line(error: Exception) -> str:
    text = " ".join(str(error).split()) or type(error).__name__
    return text if len(text) <= 200 else text[:200] + "…"
