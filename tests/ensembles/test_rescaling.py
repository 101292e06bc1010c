import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf.core import values
from dgrf.simulation import provenance_of, realize
from tests.support import METHODS

GRID, SPACE = dgrf.Grid((24, 17)), ("y", "x")


def simulate(model=None, **options):
    options = {"seed": 2, "realizations": 3, "method": dgrf.SRM(harmonics=256)} | options
    return dgrf.simulate(model or dgrf.Exponential(6, sigma=0.05), GRID, **options)


def plain(field, mean, sigma):
    field = field.compute().astype(float)
    return (field - field.mean(SPACE)) * sigma / field.std(SPACE) + mean


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_each_realisation_gets_the_mean_and_sigma_of_its_model(method):
    field = simulate(dgrf.Gaussian(4, sigma=2), method=method, mean=10, chunks={"realization": 2})
    rescaled = dgrf.rescale(field)
    assert (rescaled.chunks, rescaled.dtype, rescaled.attrs) == (field.chunks, "f4", field.attrs)
    xr.testing.assert_allclose(rescaled, plain(field, 10, 2), atol=1e-5)
    xr.testing.assert_allclose(rescaled[2, 5], plain(field, 10, 2)[2, 5], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("realizations", [None, 3])
def test_the_result_has_a_recipe_that_makes_it_again(realizations):
    rescaled = dgrf.rescale(simulate(realizations=realizations), sigma=3)
    recipe = values.build(values.describe(provenance_of(rescaled).recipe))
    xr.testing.assert_allclose(realize(recipe, 7), rescaled, atol=1e-3)
    assert (
        provenance_of(dgrf.rescale(simulate(realizations=realizations), sigma=3)).recipe == recipe
    )


@pytest.mark.slow
def test_by_default_the_field_beneath_its_transforms_and_mean_is_rescaled():
    slope, mute = np.linspace(0, 1, 24), dgrf.Mute([[5, 5]], radius=3)
    field = simulate(mean=slope, transform=[dgrf.Perturbation(3000), mute])
    outside = np.hypot(field.y - 5, field.x - 5) > 3
    expected = 3000 * (1 + (plain(simulate(), 0, 0.05) + slope) * outside)
    xr.testing.assert_allclose(dgrf.rescale(field), expected, rtol=1e-6)


@pytest.mark.slow
def test_given_numbers_are_those_of_the_final_values():
    field = simulate(dgrf.Exponential(6), transform=dgrf.LogNormal(5, 2))
    xr.testing.assert_allclose(dgrf.rescale(field, mean=5, sigma=2), plain(field, 5, 2), atol=1e-5)
    with pytest.raises(dgrf.DgrfError, match="both mean and sigma"):
        dgrf.rescale(field, sigma=2)


@pytest.mark.slow
def test_each_variable_has_its_own():
    model = dgrf.CoModel({"a": dgrf.Gaussian(5, sigma=2), "b": dgrf.Gaussian(5, sigma=7)}, 0.5)
    fields = simulate(model, mean={"b": 100}).rename(b="vs")
    rescaled = dgrf.rescale(fields, sigma={"a": 1})
    xr.testing.assert_allclose(rescaled.a, plain(fields.a, 0, 1), atol=1e-4)
    for found in (rescaled.vs, dgrf.rescale(fields.vs)):
        assert provenance_of(found) is not None
        xr.testing.assert_allclose(found, plain(fields.vs, 100, 7), atol=1e-4)


@pytest.mark.slow
def test_any_other_array_is_rescaled_as_it_is():
    derived = (simulate() ** 2).transpose("x", "realization", "y")
    for field in (derived, derived.compute()):
        rescaled = dgrf.rescale(field, mean=1, sigma=2)
        assert (rescaled.chunks, rescaled.dtype) == (field.chunks, "f4")
        xr.testing.assert_allclose(rescaled, plain(field, 1, 2), atol=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dgrf.rescale(simulate() * 2), "give sigma="),
        (lambda: dgrf.rescale(simulate() * 0, sigma=1), "constant"),
        (lambda: dgrf.rescale(simulate().where(lambda f: f > 0), sigma=1), "NaN"),
        (lambda: dgrf.rescale(simulate(), sigma=0), "greater than 0"),
        (lambda: dgrf.rescale(simulate(data=dgrf.Data([[1, 1]], [0.0]))), "off its data"),
    ],
)
def test_bad_requests_are_named(call, words):
    with pytest.raises(dgrf.DgrfError, match=words):
        call()


def test_realisations_may_have_another_name():
    field = simulate()
    found = dgrf.rescale(field.rename(realization="member"), mean=3, sigma=2)
    np.testing.assert_allclose(found, plain(field, 3, 2), atol=1e-4)
