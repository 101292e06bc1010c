"""What a job asks of a GPU, in bytes, plans, modules and streams."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest

import dgrf
from dgrf.cli.cluster import Cluster
from dgrf.core.parallel import SizedCache
from dgrf.kernels import select
from dgrf.kernels.cuda import devices, streams
from dgrf.kernels.cuda.backend import CudaBackend
from dgrf.simulation.devices import working_device
from dgrf.simulation.recipe import Recipe
from tests.kernels.cuda.ordering import RaceError

ROUND, TURNED = dgrf.Exponential(2), dgrf.Exponential((4, 2, 2), angles=(30, 10, 0))
CUBE, PLANE = dgrf.Grid((48, 48, 32)), dgrf.Grid((300, 250))
PAIR = dgrf.CoModel({"a": ROUND, "b": dgrf.Exponential(1.5)}, correlation=0.5)
WELLS = dgrf.Data([[3, 4], [200, 30], [40, 90]], [1.0, -1.0, 0.5])
FFTS = {
    "cube": (ROUND, CUBE, {}),
    "turned": (TURNED, CUBE, {}),
    "slabs": (ROUND, CUBE, {"chunks": {"z": 16}}),
    "fim": (ROUND, CUBE, {"method": "fim"}),
    "mean": (ROUND, PLANE, {"mean": 3.0, "realizations": 2}),
    "pair": (PAIR, PLANE, {}),
    "kriged": (ROUND, PLANE, {"data": WELLS, "mean": 0.0}),
}


def in_another_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dgrf.DgrfWarning")  # FIM's, of so short a length
@pytest.mark.parametrize("case", FFTS)
def test_an_fft_moves_little_but_its_result_and_plans_once(warm, case):
    model, grid, options = FFTS[case]
    options = {"method": "fftma", "device": "cuda"} | options
    # One lasting thread runs the tasks, and they may start three more.
    with ThreadPoolExecutor(1) as pool, dask.config.set(pool=pool, num_workers=4):
        for seed in 1, 2:
            warm.moved.clear()
            before = warm.transforms.plans, warm.transforms.threads
            field = dgrf.simulate(model, grid, seed=seed, **options).compute()
    result = field.nbytes - sum(c.nbytes for c in field.coords.values()) * (model is PAIR)
    assert result <= warm.moved["down"] + warm.moved["up"] <= 1.5 * result
    assert warm.moved["slowly down"] == 0
    assert (warm.transforms.plans, warm.transforms.threads) == before


@pytest.mark.slow
def test_spectra_wait_on_the_host_if_the_gpu_is_crowded(emulate):
    gpu, options = emulate(memory=2**24), {"seed": 1, "method": "fftma", "chunks": {"y": 20}}
    taken = gpu.cupy.zeros(2**23, np.uint8)
    gpu_field, cpu_field = (
        dgrf.simulate(ROUND, dgrf.Grid((40, 40)), device=d, **options) for d in ("cuda", "cpu")
    )
    np.testing.assert_allclose(gpu_field, cpu_field, atol=2e-4, rtol=0)
    assert type(select("cuda").hold(taken[:8])) is np.ndarray


def test_a_held_block_passes_for_numpy(warm):
    backend, host = select("cuda"), np.arange(24.0).reshape(2, 3, 4)
    block = backend.hold(backend.put(host))
    for change in (
        lambda a: np.concatenate([a[:, 1:], (a + a)[:, [2, 0]]], axis=1).swapaxes(0, 2),
        lambda a: np.concatenate([a, host]),
        lambda a: 2 * a.astype("f4") - a.T.max(),
        lambda a: np.stack([a - 1, host + a]),
        lambda a: pickle.loads(pickle.dumps(a)).view("f8"),
    ):
        np.testing.assert_array_equal(np.asarray(change(block)), change(host))


class TestStreams:
    @pytest.fixture
    def backend(self, emulate):
        self.gpu = emulate()
        return CudaBackend(self.gpu.cupy, self.gpu.fft)

    def doubled(self, backend, array):
        with backend.reserve(0):
            return backend.get(2 * array).tolist()

    def test_each_thread_has_one_and_later_threads_reuse_them(self, backend):
        def own():
            with backend.reserve(0):
                return self.gpu.streams.current()

        mine, others = own(), {in_another_thread(own) for _ in range(5)}
        assert own() is mine
        assert len({mine, *others, self.gpu.streams.current()}) == 3

    def test_the_users_own_is_kept(self, backend):
        with self.gpu.cupy.cuda.Stream(non_blocking=True) as chosen, backend.reserve(0):
            assert self.gpu.streams.current() is chosen

    def test_shared_arrays_are_complete_before_another_thread_reads_them(self, backend):
        host = np.ones(2)
        with backend.reserve(0):
            for share in (
                lambda: backend.share(host),
                lambda: backend.cached(SizedCache(99), "key", lambda: backend.xp.ones(2)),
            ):
                array = share()
                assert in_another_thread(lambda a=array: self.doubled(backend, a)) == [2, 2]
            unfinished = backend.xp.ones(2)
            with pytest.raises(RaceError):
                in_another_thread(lambda: self.doubled(backend, unfinished))

    def test_a_shared_array_outlives_the_work_queued_on_it(self, backend):
        def upload():
            with backend.reserve(0):
                backend.share(hosts[0])

        hosts = [np.ones(100)]
        in_another_thread(upload)
        with backend.reserve(0):
            backend.share(hosts.pop()) * 2
            assert self.gpu.used == 800
        assert (self.gpu.used, self.gpu.freed_early) == (0, 0)

    def test_a_chunk_is_complete_and_the_default_stream_may_have_it_last(self, warm):
        field = dgrf.simulate(
            ROUND, dgrf.Grid((20, 9)), method=dgrf.SRM(600), mean=1, device="cupy"
        )
        chunk = field.data.to_delayed()[0, 0].compute()
        assert chunk.allocation.home.ptr
        assert not chunk.allocation.rivals(warm.streams.new(non_blocking=True), write=False)
        chunk * 2
        assert not chunk.allocation.rivals(chunk.allocation.home)

    def test_a_large_result_passes_through_the_pinned_buffer_in_parts(self, backend, monkeypatch):
        monkeypatch.setattr(streams, "_PINNED_BYTES", 100)
        host = np.arange(77.0).reshape(7, 11)
        np.testing.assert_array_equal(backend.get(backend.put(host).T), host.T)
        assert (len(self.gpu.downloads), self.gpu.moved["slowly down"]) == (7, 0)


class TestAuto:
    @pytest.mark.parametrize("method", ["srm", "fftma"])
    def test_a_small_job_never_looks_for_a_gpu(self, provide, method):
        provide(lambda: pytest.fail("it looked for a GPU"))
        assert dgrf.simulate(ROUND, PLANE, method=method, data=WELLS).notnull().all()
        assert dgrf.krige(ROUND, dgrf.Grid((30, 20)), WELLS).estimate.notnull().all()

    @pytest.mark.parametrize(
        ("domain", "options", "device"),
        [
            (dgrf.Grid((128,) * 3), {}, "cpu"),
            (dgrf.Grid((256,) * 3), {}, "auto"),
            (dgrf.Grid((128,) * 3), {"realizations": 10}, "auto"),
            (dgrf.Grid((1500, 1500)), {"data": WELLS}, "auto"),
            (dgrf.Points(np.zeros((200_000, 2))), {}, "auto"),
        ],
    )
    def test_size_counts_realisations_data_and_points(self, domain, options, device):
        recipe = Recipe(ROUND, domain, seed=1, **options)
        assert (working_device("auto", recipe), working_device("cuda", recipe)) == (device, "cuda")

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("method", "modules"),
        [
            (dgrf.SRM(600), ["waves"]),
            (dgrf.TurningBands(70), ["bands"]),
            ("fftma", ["radial", "mixing"]),
        ],
    )
    def test_a_job_compiles_only_its_own_modules(self, emulate, any_size, method, modules):
        gpu = emulate()
        dgrf.simulate(ROUND, dgrf.Grid((45, 38)), method=method, seed=1).compute()
        assert gpu.modules == ["noise", *modules]  # the first shows that the compiler works


@pytest.mark.parametrize(
    ("listed", "count", "names"),
    [
        (None, 3, ["0", "1", "2"]),
        ("3, GPU-a1", 2, ["3", "GPU-a1"]),
        ("2,-1,0", 1, ["2"]),
        ("", 0, []),
    ],
)
def test_visible_gpus(emulate, monkeypatch, listed, count, names):
    emulate().cupy.cuda.runtime.getDeviceCount = lambda: count
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if listed is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
    assert devices.visible() == names


@pytest.mark.slow
def test_local_workers_are_dealt_the_gpus(monkeypatch):
    monkeypatch.setattr(devices, "visible", lambda: ["3", "GPU-a1"])
    with Cluster(workers=2, threads=1).connected(print) as client:
        taken = client.run(lambda: os.environ["CUDA_VISIBLE_DEVICES"])
    assert sorted(taken.values()) == ["3", "GPU-a1"]
