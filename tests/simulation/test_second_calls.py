"""What one call keeps must not reach the next, and what a user changes must not reach the last."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import dgrf
from dgrf.core.values import Value
from dgrf.domains import Domain
from dgrf.models import Structure
from dgrf.models.correlation import UnitCorrelation
from dgrf.models.spectrum import RadialSpectrum

MODEL, LINE, DATA = dgrf.Exponential(5), dgrf.Grid(20), dgrf.Data([3, 12], [1, 2])


def edited_model(scale):
    """As if a notebook's cell had been run again with another `scale` in its text."""

    class Edited(Structure):
        def unit_correlation(self, ndim):
            return EditedCorrelation(ndim)

    class EditedCorrelation(UnitCorrelation):
        def __init__(self, ndim):
            self.define(ndim=ndim)

        def correlation(self, lags):
            return 1 / (1 + (lags / scale) ** 2) ** 2

        def radial_spectrum(self):
            def tail(u):
                return (1 + scale * u + (scale * u) ** 2 / 2) * np.exp(-scale * u)

            return RadialSpectrum.from_tail(tail, 3).projected(self.ndim)

    return Edited(2)


def edited_domain(stretch):
    class Stretched(Domain):
        dims, shape = ("x",), (20,)

        def __init__(self):
            self.define()

        def places(self, window):
            return (np.arange(20.0)[window[0]],)

        def to_space(self, points):
            return stretch * points

    return Stretched()


@pytest.mark.slow
def test_a_mean_whose_file_has_changed_still_honours_the_data(tmp_path):
    stored = zarr.create_array(tmp_path, shape=(20,), dtype=float)
    for level in 1, 10:
        stored[:] = level
        field = dgrf.simulate(MODEL, LINE, data=DATA, mean=da.from_zarr(str(tmp_path)), seed=1)
        np.testing.assert_allclose(field[[3, 12]], [1, 2], atol=1e-3)


def test_noise_whose_file_has_changed_still_honours_the_data(tmp_path):
    shape = dgrf.white_noise(MODEL, LINE, data=DATA, seed=1).shape
    stored = zarr.create_array(tmp_path, shape=shape, dtype=float)
    for seed in 0, 1:
        stored[:] = np.random.default_rng(seed).normal(size=shape)
        method = dgrf.FFTMA(noise=da.from_zarr(str(tmp_path)))
        field = dgrf.simulate(MODEL, LINE, data=DATA, method=method, seed=1)
        np.testing.assert_allclose(field[[3, 12]], [1, 2], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "fftma", "tiled"])
def test_a_model_that_is_defined_again_gets_its_own_fields(method):
    for scale in 1, 3:
        model = edited_model(scale)
        field = dgrf.simulate(model, dgrf.Grid(8000), method=method, seed=1).values
        # 0.25 and then 0.81, each with a sampling error under 0.03.
        found = np.corrcoef(field[2:], field[:-2])[0, 1]
        assert found == pytest.approx(model.covariance([2]).item(), abs=0.12)


def test_a_domain_that_is_defined_again_gets_its_own_fields():
    old, new = (dgrf.simulate(MODEL, edited_domain(s), data=DATA, seed=1) for s in (1, 5))
    np.testing.assert_allclose(old[[3, 12]], [1, 2], atol=1e-3)
    np.testing.assert_allclose(new[[3, 12]], [1, 2], atol=1e-3)
    np.testing.assert_array_equal(new - old, new.values - old.values)


@pytest.mark.slow
def test_a_store_resumes_only_if_a_users_class_still_gives_its_values(tmp_path):
    for _ in range(2):
        dgrf.write(dgrf.simulate(MODEL, edited_domain(1), seed=1), tmp_path)
    with pytest.raises(dgrf.DgrfError, match="has other values"):
        dgrf.write(dgrf.simulate(MODEL, edited_domain(5), seed=1), tmp_path)


def test_no_two_of_our_classes_share_a_kind():
    def below(base):
        return {found for cls in base.__subclasses__() for found in {cls, *below(cls)}}

    for name in dgrf.__all__:
        getattr(dgrf, name)  # which imports it
    kinds = [cls.kind for cls in below(Value) if cls.__module__.startswith("dgrf.")]
    assert sorted(kinds) == sorted(set(kinds))


@pytest.mark.slow
def test_assigning_to_a_dask_input_leaves_the_field_as_it_was(tmp_path):
    mean = da.zeros(20)
    field = dgrf.simulate(MODEL, LINE, mean=mean, seed=1, chunks=8)
    mean[:] = 100
    dgrf.write(field, tmp_path, stored_chunks=5)  # which builds the field again from its recipe
    np.testing.assert_allclose(xr.open_zarr(tmp_path).field, field, atol=1e-4)


def test_assigning_to_a_covariate_leaves_the_drift_as_it_was():
    height = xr.DataArray([0.0, 500, 2000, 1000], dims="x")
    drift = dgrf.ExternalDrift({"height": height})
    height[2] = 0
    cooling = dgrf.Data([0, 1, 3], [20, 17, 14])
    assert dgrf.krige(MODEL, dgrf.Grid(4), cooling, mean=drift).estimate[2] == pytest.approx(8)
