"""`dgrf doctor`: what is installed, and whether it computes the right numbers."""

import math
import os
import platform
from collections.abc import Iterator
from importlib import metadata
from typing import TYPE_CHECKING

from dgrf._version import __version__
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain

if TYPE_CHECKING:
    from dgrf.kernels import Backend

_PACKAGES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "fsspec")
_GPU_PACKAGES = ("cupy", "dask-cuda")
_SETTINGS = (
    "OMP_NUM_THREADS",
    "DGRF_KERNELS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "CUDA_VISIBLE_DEVICES",
    "CUPY_GPU_MEMORY_LIMIT",
    "CUPY_TF32",
)

Row = tuple[str, str, float, bool]  # name, dtype, error, passed


def doctor() -> None:
    """Show what is installed, and check that it computes correctly.

    Prints versions, cores, memory and GPUs, and compares each compiled kernel with NumPy on every
    device. Exits with status 1 if a check fails.

    \b
    Example:
      dgrf doctor
    """
    from dgrf.core import allowance
    from dgrf.kernels import select

    _print_setup()
    failures = 0
    for kind, title, seconds in [
        ("plain", "The plain twins that serve small jobs, against float64", math.inf),
        ("compiled", "CPU kernels against NumPy (a first run compiles them)", 0.0),
    ]:
        if (chosen := allowance.setting()) not in ("auto", kind):
            print(f"\nThe {kind} kernels are not checked, since DGRF_KERNELS={chosen}.")
            continue
        with allowance.allow(seconds):
            failures += _report(title, _kernels(select("cpu")))
    failures += _examine_gpus()
    if failures:
        raise DgrfError(
            f"{failures} of the checks above failed. Do not trust that device's fields."
        )
    print("\nAll checks passed.")


def _print_setup() -> None:
    from dgrf.core.parallel import cores
    from dgrf.lazy import format_bytes, resources

    installed = {
        (d.name or "").lower().replace("_", "-"): d.version for d in metadata.distributions()
    }
    names = [*_PACKAGES, *sorted(name for name in installed if name.startswith(_GPU_PACKAGES))]
    have = resources()
    print(f"dgrf {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(f"{name} {installed.get(name, 'missing')}" for name in names))
    print(f"Cores: {cores()}. Dask threads: {have.threads}. Memory: {format_bytes(have.memory)}.")
    for name in _SETTINGS:
        if name in os.environ:
            print(f"{name}={os.environ[name]}")


def _examine_gpus() -> int:
    """The number of failures. Having no GPU is not one."""
    from dgrf.kernels.cuda import devices
    from dgrf.kernels.cuda.backend import CudaBackend
    from dgrf.lazy import format_bytes

    try:
        cupy, fft = devices.find()
    except devices.NoGpu as reason:
        print(f"\nNo GPU, so device='auto' uses the CPU. {reason}.")
        return 0
    runtime, failures = cupy.cuda.runtime, 0
    try:
        driver, library = runtime.driverGetVersion(), runtime.runtimeGetVersion()
        print(f"\nCUDA driver {_release(driver)}, runtime {_release(library)}")
        for number in range(runtime.getDeviceCount()):
            about = runtime.getDeviceProperties(number)
            title = (
                f"GPU {number}: {about['name'].decode()}, sm_{about['major']}{about['minor']}, "
                f"{format_bytes(about['totalGlobalMem'])}; kernels against NumPy"
            )
            with cupy.cuda.Device(number):
                failures += _report(title, _kernels(CudaBackend(cupy, fft)))
        return failures or _report("Whole fields, GPU 0 against the CPU, in σ", _fields())
    except DgrfError:
        raise
    except Exception as error:
        raise DgrfError(f"{devices.broken(error)}.") from error


def _kernels(backend: "Backend") -> Iterator[Row]:
    from dgrf.kernels import self_check

    return ((o.name, o.dtype, o.error, o.passed) for o in self_check.run_all(backend))


def _fields() -> Iterator[Row]:
    import numpy as np

    import dgrf
    from dgrf.core.random import SEED_TOLERANCE

    model = dgrf.Exponential(length=(6, 4, 3), angles=(30, 0, 0), variance=0.9) + dgrf.Nugget(0.1)
    grid, places = dgrf.Grid((33, 30, 5)), np.random.default_rng(0).uniform(0, 4, (20, 3))
    waves, lines, points = dgrf.SRM(500), dgrf.TurningBands(50), dgrf.Points(places + 0.5)
    cases: dict[str, dict[str, Plain]] = {
        "srm on a grid": {"domain": grid, "method": waves},
        "srm on points": {"domain": points, "method": waves},
        "bands on a grid": {"domain": grid, "method": lines},
        "bands on points": {"domain": points, "method": lines},
        "fftma": {"domain": grid, "method": "fftma"},
        "fim": {"domain": grid, "method": "fim"},
        "conditioned": {"domain": grid, "method": waves, "data": dgrf.Data(places, places[:, 0])},
    }
    for name, options in cases.items():
        for dtype, limit in SEED_TOLERANCE.items():
            gpu, cpu = (
                dgrf.simulate(model, seed=1, dtype=dtype, device=device, **options).values
                for device in ("cuda", "cpu")
            )
            error = float(np.abs(gpu - cpu).max())
            yield name, dtype, error, error <= limit


def _report(title: str, rows: Iterator[Row]) -> int:
    print(f"\n{title}", flush=True)
    failures = 0
    for name, dtype, error, passed in rows:
        print(f"  {name:<18} {dtype}  {error:7.1e}  {'ok' if passed else 'FAILED'}", flush=True)
        failures += not passed
    return failures


def _release(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"
