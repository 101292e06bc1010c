import shutil
import sys
from types import SimpleNamespace

import pytest

from dgrf.kernels import backend
from dgrf.kernels.cuda import devices


def forget_devices():
    backend._gpu.cache_clear()
    backend._automatic.cache_clear()


@pytest.fixture
def provide(monkeypatch):
    """Call it with what stands for `devices.libraries`. The next `select` then starts afresh."""

    def replace(libraries):
        monkeypatch.setattr(devices, "libraries", libraries)
        forget_devices()

    yield replace
    forget_devices()


@pytest.fixture(scope="session")
def stand_in():
    pytest.importorskip("cupy", reason="the stand-in checks its calls against CuPy's signatures")
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("the emulator needs Linux and g++")
    from tests.kernels.cuda import stand_in

    return stand_in


@pytest.fixture
def emulate(stand_in, provide):
    """Call it with the options of `Gpu` to make that the process's device."""

    made = []

    def install(**options):
        made.append(gpu := stand_in.Gpu(**options))
        provide(lambda: (gpu.cupy, gpu.fft))
        return gpu

    yield install
    assert not any(gpu.freed_early for gpu in made)


@pytest.fixture
def any_size(monkeypatch):
    """Lets device="auto" take the GPU for a field that is small enough for the emulator."""
    monkeypatch.setattr("dgrf.simulation.devices._WORTH_A_GPU", 0)


@pytest.fixture(scope="session")
def _opened(stand_in):
    """A device that many tests share, so that it goes through its first-use check once."""
    gpu = stand_in.Gpu()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(devices, "libraries", lambda: (gpu.cupy, gpu.fft))
        return gpu, devices.open_gpu()


@pytest.fixture
def warm(_opened, provide, monkeypatch):
    """Makes the shared device the process's, and gives it."""
    gpu, opened = _opened
    provide(lambda: (gpu.cupy, gpu.fft))
    monkeypatch.setattr(devices, "open_gpu", lambda: opened)
    yield gpu
    gpu.dispatches = False
    assert not gpu.freed_early


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def any_gpu(request):
    """Runs a test twice: on the emulator, and on a real device if there is one."""
    if request.param == "emulated":
        return request.getfixturevalue("warm")
    try:
        devices.find()
    except devices.NoGpu as reason:
        pytest.skip(str(reason).partition(". ")[0])
    return SimpleNamespace()
