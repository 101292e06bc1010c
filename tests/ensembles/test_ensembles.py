import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import dgrf
from dgrf.ensembles import mapping

LEVELS = [0, 0.02, 0.1, 0.5, 0.9, 1]


def simulate(model=None, **options):
    options = {"seed": 1, "realizations": 12, "method": dgrf.SRM(harmonics=256)} | options
    return dgrf.simulate(model or dgrf.Exponential(4), dgrf.Grid((9, 7)), **options)


def two_variables():
    return simulate(dgrf.CoModel({"a": dgrf.Gaussian(3), "b": dgrf.Gaussian(3, sigma=5)}, 0.5))


def ensemble(values, batch):
    return xr.DataArray(values, dims=("realization", "x")).chunk(realization=batch)


@pytest.mark.slow
@given(st.sampled_from([2, 7, 256, 257, 1024]), st.sampled_from([30, 100, 2000]), st.integers(0, 9))
def test_the_statistics_are_numpys(size, batch, seed):
    values = 1e4 + np.random.default_rng(seed).gamma(2, size=(size, 5)).astype(np.float32)
    found = dgrf.summarize(ensemble(values, batch), quantiles=LEVELS, thresholds=10002).compute()
    np.testing.assert_allclose(found["mean"], values.mean(axis=0, dtype=float), rtol=1e-7)
    np.testing.assert_allclose(found.variance, values.astype(float).var(axis=0, ddof=1), rtol=1e-6)
    np.testing.assert_allclose(found.quantiles, np.quantile(values, LEVELS, axis=0), rtol=2e-7)
    np.testing.assert_allclose(found.exceedance[0], (values > 10002).mean(axis=0), rtol=1e-6)


@pytest.mark.parametrize(("size", "rounds"), [(1025, 1), (4000, 1), (4097, 2), (20_001, 3)])
def test_quantiles_of_large_ensembles_keep_the_stated_bound(size, rounds):
    values = np.random.default_rng(0).lognormal(size=(size, 6))
    values[:, 0].sort()  # no batch is then like the whole
    found = dgrf.summarize(ensemble(values, 500), quantiles=LEVELS).compute()
    ranks = (values[:, None] <= found.quantiles.values).mean(axis=0)
    assert np.abs(ranks - np.c_[LEVELS]).max() <= 0.004 * rounds
    np.testing.assert_allclose(found.variance, values.var(axis=0, ddof=1))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "fftma"])
def test_tiles_do_not_change_the_quantiles(monkeypatch, method):
    monkeypatch.setattr(mapping, "_TASK_VALUES", 12 * 20)
    field = simulate(method=method, data=dgrf.Data([[2, 3]], [1.5]), mean=0)
    found = dgrf.summarize(field, quantiles=[0.1, 0.5])
    assert np.prod(found["mean"].data.chunksize) <= 20
    expected = field.compute().quantile([0.1, 0.5], "realization")
    xr.testing.assert_allclose(found.quantiles.compute(), expected, atol=3e-4)


def test_a_dataset_gives_each_variable_its_statistics():
    fields = two_variables()
    found = dgrf.summarize(fields, thresholds={"b": [-1, 4]}).compute()
    assert set(found) == {"a_mean", "a_variance", "b_mean", "b_variance", "b_exceedance"}
    np.testing.assert_allclose(
        found.b_exceedance.sel(b_threshold=4), (fields.b > 4).mean("realization"), rtol=1e-6
    )
    assert (found.attrs["seed"], found.attrs["realizations"]) == (1, 12)


def test_other_dimensions_pass_through_and_a_gap_stays_one():
    values = np.random.default_rng(0).normal(size=(2, 9, 3))
    values[0, 4, 1] = np.nan
    field = xr.DataArray(values, {"length": [10, 20]}, ("length", "realization", "x"))
    found = dgrf.summarize(field, quantiles=0.5, thresholds=0).compute()
    np.testing.assert_allclose(found.quantiles[0], np.median(values, axis=1))
    assert all(array.isnull().sum() == 1 for array in found.values())
    lone = dgrf.summarize(field.isel(length=1, x=0), quantiles=0.5, thresholds=0).compute()
    assert lone.quantiles.item() == np.median(values[1, :, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "nodes", "run"),
    [
        (32_768, 1000, lambda f: dgrf.summarize(f, quantiles=0.5).quantiles.compute()),
        (1000, 32_768, lambda f: dgrf.map_realizations(lambda one: one.values.mean(), f)),
    ],
    ids=["summarize", "map_realizations"],
)
def test_the_ensemble_is_never_held(size, nodes, run):
    values = da.random.default_rng(0).random((size, nodes), chunks=(size // 128, -1))
    with dask.config.set(num_workers=2):
        tracemalloc.start()
        result = run(xr.DataArray(values, dims=("realization", "x")))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    np.testing.assert_allclose(result, 0.5, atol=0.02)
    assert peak < values.nbytes / 3


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
def test_a_function_gets_each_realisation(lazy):
    fields = two_variables().isel(realization=slice(2, None))
    whole = fields.compute()

    def mapped(function):
        return dgrf.map_realizations(function, fields, lazy=lazy)

    xr.testing.assert_allclose(mapped(lambda one: one.a.mean("y")), whole.a.mean("y"), atol=1e-3)
    xr.testing.assert_allclose(mapped(lambda one: one.max()), whole.max(("x", "y")), atol=1e-3)
    named = mapped(lambda one: {"held": one.a.chunks is None, "row": one.b.data[0]})
    assert (named.held != lazy).all()
    np.testing.assert_allclose(named.row, whole.b[:, 0], atol=1e-3)
    np.testing.assert_array_equal(named.realization, np.arange(2, 12))


@pytest.mark.slow
def test_large_batches_are_split(monkeypatch):
    monkeypatch.setattr(mapping, "_TASK_VALUES", 5 * 63)
    found = dgrf.map_realizations(lambda one: float(one[3, 4]), simulate())
    np.testing.assert_allclose(found, simulate()[:, 3, 4], atol=2e-4)


def test_a_function_may_write_to_its_argument():
    field = simulate().compute()
    before = field.copy()
    dgrf.map_realizations(lambda one: one.values.fill(0) or 1, field)
    xr.testing.assert_equal(field, before)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dgrf.summarize(simulate(realizations=None)), "no realisations"),
        (lambda: dgrf.summarize(simulate(realizations=1)), "One realisation"),
        (lambda: dgrf.summarize(simulate(), quantiles=[10, 90]), "from 0 to 1"),
        (lambda: dgrf.summarize(two_variables(), thresholds={"c": 1}), "Unknown variable"),
        (lambda: dgrf.summarize(np.zeros((3, 3))), "xarray"),
        (lambda: dgrf.map_realizations(simulate(), np.mean), "a function and then"),
        (lambda: dgrf.map_realizations(lambda one: None, simulate()), "must return"),
        (lambda: dgrf.map_realizations(lambda f: f.values[f > 0], simulate()), "same shape"),
        (
            lambda: dgrf.map_realizations(
                np.mean, dgrf.simulate(dgrf.Gaussian(9), dgrf.Grid([9000] * 3), realizations=2)
            ),
            "lazy=True",
        ),
    ],
)
def test_bad_requests_are_named(call, words):
    with pytest.raises(dgrf.DgrfError, match=words):
        call()


def test_a_function_cannot_change_a_dataset_in_memory():
    def centred(one):
        one["a"] -= one["a"].mean()
        return one["a"].max()

    fields = two_variables().compute()
    before = fields.copy(deep=True)
    dgrf.map_realizations(centred, fields)
    xr.testing.assert_identical(fields, before)
