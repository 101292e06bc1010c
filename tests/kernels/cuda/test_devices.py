"""Choosing a device, sharing its memory, and `dgrf doctor`."""

import gc
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster

import dgrf
from dgrf.cli.doctor import doctor
from dgrf.kernels import select, self_check
from dgrf.kernels.cuda import devices
from dgrf.kernels.cuda.memory import Memory

MODEL, GRID, WAVES = dgrf.Exponential(length=5), dgrf.Grid((80, 72)), dgrf.SRM(300)


def failing(error):
    def fail(*args, **kwargs):
        raise error

    return fail


@pytest.fixture(params=["no CuPy", "wrong CuPy", "no driver", "no device"])
def absence(request, provide):
    """Takes the GPU away, and gives the words that say why."""
    if request.param == "no CuPy":
        provide(failing(ModuleNotFoundError("No module named 'cupy'", name="cupy")))
        return "CuPy is not installed"
    if request.param == "wrong CuPy":
        provide(failing(ImportError("libcudart.so.13:\n cannot open")))
        return "CuPy does not load (libcudart.so.13: cannot open)"
    gpu = request.getfixturevalue("emulate")()
    if request.param == "no driver":
        gpu.cupy.cuda.runtime.getDeviceCount = failing(RuntimeError("cudaErrorInsufficientDriver"))
        return "CuPy finds no GPU (cudaErrorInsufficientDriver)"
    gpu.cupy.cuda.runtime.getDeviceCount = lambda: 0
    return "CuPy finds no GPU"


@pytest.mark.filterwarnings("error")
def test_auto_without_a_gpu_is_silently_the_cpu(absence, capfd):
    assert select("auto") is select("cpu")
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("error")
def test_the_installed_cupy_decides(provide, capfd):
    cupy = pytest.importorskip("cupy")
    provide(devices.libraries)
    assert select("auto").xp is (cupy if cupy.is_available() else np)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("device", ["cuda", "cupy"])
@pytest.mark.parametrize("method", [WAVES, "fftma"])
def test_cuda_without_a_gpu_says_what_to_install(absence, device, method):
    field = dgrf.simulate(MODEL, GRID, seed=1, method=method, device=device)
    with pytest.raises(dgrf.DgrfError, match=r"pip install 'dgrf\[cuda12\]'") as caught:
        field.compute()
    assert absence in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.slow
def test_a_gpu_without_its_libraries(emulate):
    emulate().fft.rfft = failing(ImportError("libcufft.so.11: cannot open"))
    with pytest.raises(dgrf.DgrfError, match=r"libcufft.*pip install"):
        select("cuda")
    with pytest.warns(dgrf.DgrfWarning, match="Computing on the CPU, since .*libcufft"):
        assert select("auto") is select("cpu")
    assert select("auto") is select("cpu")  # with no second warning
    with pytest.raises(dgrf.DgrfError, match=r"libcufft.*pip install"):
        doctor()


@pytest.mark.slow
def test_threads_share_one_backend_and_one_check(emulate):
    gpu = emulate()
    with ThreadPoolExecutor(8) as pool:
        [only] = set(pool.map(select, ["auto", "cuda", "cupy"] * 8))
    assert only.xp is gpu.cupy
    assert gpu.launches["noise"] == 1


@pytest.mark.parametrize("method", ["srm", "turning_bands", "fftma", "fim"])
def test_building_a_field_never_looks_for_a_gpu(provide, method):
    provide(lambda: pytest.fail("the client looked for a GPU"))
    data = dgrf.Data([[1.5, 2.0], [30.0, 9.0]], [0.0, 1.0])
    assert dgrf.simulate(MODEL, GRID, method=method, data=data, device="cuda").shape == GRID.shape


@pytest.mark.slow
def test_a_mixed_cluster(stand_in, provide, any_size):
    def equip(with_gpu):
        from dgrf.kernels.cuda import devices
        from tests.kernels.cuda.stand_in import Gpu

        gpu = devices.emulated = Gpu()
        devices.libraries = lambda: (gpu.cupy, gpu.fft)
        gpu.cupy.cuda.runtime.getDeviceCount = lambda: int(with_gpu)

    def launches():
        from dgrf.kernels.cuda import devices

        return devices.emulated.launches["gather_waves"]

    provide(lambda: pytest.fail("the client looked for a GPU"))
    options = {"seed": 1, "method": WAVES, "chunks": 40}
    expected = dgrf.simulate(MODEL, GRID, device="cpu", **options).values
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        Client(cluster) as client,
    ):
        rich, poor = client.nthreads()
        client.run(equip, True, workers=[rich])
        client.run(equip, False, workers=[poor])
        for device, worker in ("auto", rich), ("auto", poor), ("cuda", rich):
            field = dgrf.simulate(MODEL, GRID, device=device, **options).data
            values = field.compute(workers=[worker])
            np.testing.assert_allclose(values, expected, atol=2e-4, rtol=0)
        # The filter waits on one worker's GPU, and the other worker needs it.
        fields = {
            d: dgrf.simulate(MODEL, GRID, seed=1, method="fftma", device=d) for d in ("auto", "cpu")
        }
        [name] = (name for name in fields["auto"].data.dask.layers if name.startswith("filter-"))
        graph, key = dict(fields["auto"].data.dask), (name, 0, 0, 0, 0, 0)
        graph[key] = client.get(graph, key, workers=[rich], sync=False)
        values = client.get(graph, (fields["auto"].data.name, 0, 0), workers=[poor])
        np.testing.assert_allclose(values, fields["cpu"], atol=2e-4, rtol=0)
        counts = client.run(launches)
        assert (counts[rich], counts[poor]) == (1 + 2 * 4, 0)  # the check, and two fields' chunks
        options["seed"] = 2
        with pytest.raises(dgrf.DgrfError, match="needs a GPU on each worker"):
            dgrf.simulate(MODEL, GRID, device="cuda", **options).data.compute(workers=[poor])


class TestMemory:
    @pytest.mark.parametrize("method", [WAVES, dgrf.TurningBands(8)])
    def test_a_chunk_that_cannot_fit_is_refused_with_numbers(self, emulate, method):
        emulate(memory=2**26)
        field = dgrf.simulate(
            MODEL, dgrf.Grid((4096, 4096)), method=method, chunks=-1, device="cuda"
        )
        with pytest.raises(
            dgrf.DgrfError, match=r"134 MiB on the GPU, which has 64 MiB.*smaller chunks"
        ):
            field.compute()

    def test_cupys_limit_is_respected(self, stand_in):
        gpu = stand_in.Gpu()
        gpu.limit = 2**24
        assert Memory(gpu.cupy).capacity == 2**24

    def test_running_out_is_one_line(self, emulate):
        gpu = emulate(memory=2**24)
        taken = select("cuda").xp.zeros(2**24 - gpu.used - 1000, np.uint8)
        with pytest.raises(dgrf.DgrfError, match=r"ran out of its 16 MiB.*smaller chunks"):
            dgrf.simulate(MODEL, GRID, method=WAVES, device="cuda").compute()
        del taken

    @pytest.mark.parametrize(
        ("domain", "options"),
        [
            (dgrf.Grid((96, 96, 48)), {"method": WAVES}),
            (dgrf.Grid((64, 64, 48)), {"method": dgrf.TurningBands(8)}),
            (dgrf.Points(np.random.default_rng(0).random((50_000, 3))), {"method": dgrf.SRM(8)}),
            (dgrf.Grid((110, 110, 30)), {"method": dgrf.FFTMA(exact=True), "chunks": {"z": 15}}),
            (dgrf.Grid((110, 110, 30)), {"method": "fim", "chunks": {"z": 15}}),
            (dgrf.Grid((80, 80, 30)), {"method": "fftma"}),
        ],
    )
    def test_tasks_stay_within_what_they_reserve(self, emulate, monkeypatch, domain, options):
        gpu, shares = emulate(memory=2**25), []
        memory = select("cuda").memory
        reserve = memory.reserve

        @contextmanager
        def measured(need):
            gpu.peak = before = gpu.used
            with reserve(need):
                yield
            shares.append((gpu.peak - before) / need)

        monkeypatch.setattr(memory, "reserve", measured)
        model = dgrf.Exponential(length=2) + dgrf.Nugget(0.1)
        field = dgrf.simulate(model, domain, seed=1, device="cuda", **{"chunks": -1} | options)
        field.compute(scheduler="sync")
        assert 0.2 < max(shares) < 1

    def test_tasks_wait_for_room(self, stand_in):
        memory, entered = Memory(stand_in.Gpu(memory=1000).cupy), threading.Event()

        def task(need):
            with memory.reserve(need):
                entered.set()

        with ThreadPoolExecutor(1) as pool:
            with memory.reserve(300):
                pool.submit(task, 200).result()
                entered.clear()
                waiting = pool.submit(task, 900)
                assert not entered.wait(0.1)
            waiting.result()

    def test_a_shared_array_goes_with_its_host_array(self, stand_in):
        gpu, host = stand_in.Gpu(), np.ones(1000)
        memory = Memory(gpu.cupy)
        assert memory.share(host) is memory.share(host)
        assert gpu.used == 8000
        del host
        gc.collect()
        assert gpu.used == 0

    def test_only_equal_arrays_share_a_copy(self, stand_in):
        memory = Memory(stand_in.Gpu().cupy)
        first = memory.share_equal(np.zeros((2, 3)))
        assert memory.share_equal(np.zeros((2, 3))) is first
        assert memory.share_equal(np.zeros((3, 2))).shape == (3, 2)
        assert memory.share_equal(np.ones((2, 3))).get().all()


@pytest.mark.slow
def test_doctor_with_a_gpu(any_gpu, capsys):
    doctor()
    out = capsys.readouterr().out
    assert all(out.count(f"  {name} ") >= 4 for name in self_check.TRIALS)
    for words in "CUDA driver", "GPU 0: ", "conditioned", "All checks passed":
        assert words in out


@pytest.mark.slow
def test_doctor_without_a_gpu(absence, capsys, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "[bold]")
    monkeypatch.setenv("DGRF_KERNELS", "plain")
    doctor()
    out = capsys.readouterr().out
    assert "The compiled kernels are not checked" in out
    for words in f"numpy {np.__version__}", "Dask threads", "DEVICES=[bold]", absence, "passed":
        assert words in out
