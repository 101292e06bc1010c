"""Whether this process has a GPU that works."""

import importlib
from types import ModuleType

from dgrf.core.errors import DgrfError
from dgrf.kernels import self_check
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


def open_gpu() -> CudaBackend:
    """The backend, once every kernel has given the CPU's answer on a small block."""
    cupy, fft = find()
    try:
        backend = CudaBackend(cupy, fft)
        # Planning a tree needs Numba to compile, so that waits for a conditioned field's own check.
        outcomes = self_check.run_all(backend, without="radial_sum_tree")
        failed = [outcome for outcome in outcomes if not outcome.passed]
    except Exception as error:
        raise broken(error) from error
    if failed:
        raise DgrfError(
            f"The GPU disagrees with the CPU: {failed[0]}. Use device='cpu', and report what "
            "`dgrf doctor` prints."
        )
    return backend


def broken(error: Exception) -> BrokenGpu:
    return BrokenGpu(
        f"CuPy cannot use the GPU ({_one_line(error)}). If a CUDA library is missing, run {INSTALL}"
    )


def _one_line(error: Exception) -> str:
    text = " ".join(str(error).split()) or type(error).__name__
    return text if len(text) <= 200 else text[:200] + "…"
