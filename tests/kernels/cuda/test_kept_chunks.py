"""Chunks that stay on the GPU, with `device="cupy"`, in the hands of Dask, xarray and dgrf."""

import math

import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf.kernels.cuda import devices
from tests.kernels.cuda.test_fields import CASES, DATA, PLANE, SHEET, WAVES


@pytest.fixture
def pair(any_gpu):
    """One field on the GPU, and on the CPU."""
    any_gpu.dispatches = True
    options = {"seed": 7, "method": WAVES, "chunks": 30}
    return [dgrf.simulate(PLANE, SHEET, device=device, **options) for device in ("cupy", "cpu")]


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=4e-4, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["srm-chunks", "srm-data", "fftma-slabs", "fftma-line", "fftma-data", "mean-array"]
)
def test_chunks_are_of_the_declared_type(any_gpu, case):
    model, domain, options, _ = CASES[case]
    kept, cpu = (dgrf.simulate(model, domain, seed=7, device=d, **options) for d in ("cupy", "cpu"))
    first = (0,) * kept.ndim
    chunk = kept.data.to_delayed()[first].compute()
    assert hasattr(chunk, "__cuda_array_interface__")
    assert type(kept.data._meta) is type(chunk)
    assert_close(chunk.get(), cpu.data.blocks[first].compute())


@pytest.mark.slow
def test_kriging(any_gpu):
    kept, cpu = (dgrf.krige(PLANE, SHEET, DATA, device=device) for device in ("cupy", "cpu"))
    for name in "estimate", "variance":
        chunk = kept[name].data.to_delayed()[0, 0].compute()
        assert type(kept[name].data._meta) is type(chunk)
        np.testing.assert_allclose(chunk.get(), cpu[name].values, atol=1e-6, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", [WAVES, "fftma"])
def test_a_chunk_never_visits_the_host(warm, method):
    for seed in 6, 7:  # the first may try kernels out
        warm.downloads.clear()
        field = dgrf.simulate(PLANE, SHEET, seed=seed, method=method, device="cupy")
        field.data.to_delayed()[0, 0].compute()
    assert sum(map(math.prod, warm.downloads)) < field.size / 20  # for the checks


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda field: 2 * field[5:, ::2] + 1,
        lambda field: field.pad(x=2),
        lambda field: field.shift(y=3),
        lambda field: field.copy(data=field.data.map_overlap(lambda b: -b, depth=2, boundary=0)),
    ],
    ids=["arithmetic", "pad", "shift", "map_overlap"],
)
def test_dask_and_xarray_carry_on(pair, change):
    kept, cpu = map(change, pair)
    assert_close(kept.compute().data.get(), cpu)


@pytest.mark.slow
def test_they_can_be_written(pair, tmp_path):
    dgrf.write(pair[0], tmp_path / "field.zarr")
    assert_close(xr.open_zarr(tmp_path / "field.zarr").field, pair[1])


@pytest.mark.parametrize("computed", [False, True])
def test_they_can_be_exported(pair, tmp_path, computed):
    kept = pair[0].compute() if computed else pair[0]
    assert_close(np.load(dgrf.export(2 * kept, tmp_path / "field.npy")), 2 * pair[1])


@pytest.mark.parametrize("form", [lambda f: f, lambda f: f.compute(), lambda f: f.compute().data])
def test_they_can_be_the_mean_of_another_field(pair, form):
    options = {"seed": 8, "method": WAVES, "data": DATA, "device": "cpu"}
    assert_close(*(dgrf.simulate(PLANE, SHEET, mean=form(field), **options) for field in pair))


@pytest.mark.slow
@pytest.mark.parametrize(
    "use",
    [
        lambda fields: dgrf.summarize(fields)["mean"],
        lambda fields: dgrf.rescale(fields[:2], mean=1, sigma=2),
        lambda fields: dgrf.variogram(fields[1]).gamma,
        lambda fields: dgrf.simulate(PLANE, SHEET, seed=1, method=WAVES, mask=fields[0] > -9),
    ],
    ids=["summarize", "rescale", "variogram", "mask"],
)
def test_the_rest_of_dgrf_takes_them(any_gpu, use):
    any_gpu.dispatches = True
    options = {"seed": 7, "method": "fftma", "realizations": 3}
    assert_close(*(use(dgrf.simulate(PLANE, SHEET, device=d, **options)) for d in ("cupy", "cpu")))


@pytest.mark.slow
def test_a_rescaled_field_stays_on_the_gpu(pair):
    kept, cpu = map(dgrf.rescale, pair)
    assert_close(kept.compute().data.get(), cpu)


def test_a_client_needs_no_cupy(warm, monkeypatch, tmp_path):
    def absent():
        raise ModuleNotFoundError(name="cupy")

    options = {"seed": 7, "method": WAVES}
    with monkeypatch.context() as client:
        client.setattr(devices, "libraries", absent)
        kept, cpu = (dgrf.simulate(PLANE, SHEET, device=d, **options) for d in ("cupy", "cpu"))
    assert type(kept.data._meta) is np.ndarray
    assert_close(np.load(dgrf.export(kept, tmp_path / "field.npy")), cpu)
    assert_close(dgrf.simulate(PLANE, SHEET, mean=kept, device="cpu", **options), 2 * cpu)
