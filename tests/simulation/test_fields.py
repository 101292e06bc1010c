import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from dgrf import (
    FIM,
    CoModel,
    Data,
    DgrfError,
    DgrfWarning,
    Exponential,
    Grid,
    Nugget,
    Points,
    simulate,
)
from dgrf.simulation import provenance_of, realize
from tests.support import METHODS

MODEL, GRID = Exponential((4, 2)), Grid((12, 10), (2, -1), (5, 9))


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_computed_until_asked(method):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        field = simulate(MODEL, GRID, method=method, realizations=3, data=Data([[7, 3.5]], [1]))
    assert (field.name, field.dims) == ("field", ("realization", "y", "x"))
    np.testing.assert_array_equal(field.y, 9 - np.arange(10))


def test_a_drawn_seed_is_recorded_and_gives_the_field_again():
    field = simulate(MODEL, GRID)
    assert field.equals(simulate(MODEL, GRID, seed=field.attrs["seed"]))
    assert field.attrs["seed"] != simulate(MODEL, GRID).attrs["seed"]


def test_fields_that_differ_never_share_a_name():
    options = [{}, {"seed": 2}, {"mean": 1}, {"dtype": "f8"}, {"chunks": 4}, {"realizations": 1}]
    names = {simulate(MODEL, GRID, **({"seed": 1} | option)).data.name for option in options}
    assert len(names) == len(options)


def test_only_the_field_itself_knows_its_recipe():
    field = simulate(MODEL, GRID, seed=1)
    assert realize(provenance_of(field).recipe).identical(field)
    assert provenance_of(field * 2) is None


@pytest.mark.slow
def test_a_mean_array_broadcasts():
    profile = np.arange(10.0)[:, None]
    expected = simulate(MODEL, GRID, seed=1, realizations=2) + profile
    for mean in profile, da.from_array(profile, 3), xr.DataArray(profile[:, 0], dims="y"):
        field = simulate(MODEL, GRID, seed=1, realizations=2, mean=mean, chunks=4)
        np.testing.assert_allclose(field, expected, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dims", [("lat", "lon"), ("x", "y"), ("row", "column"), ("z", "x")])
def test_an_xarray_object_is_a_domain(dims):
    expected = simulate(MODEL, GRID, seed=1)
    expected = expected.T if dims[0] == "x" else expected
    coords = {new: expected[old].values for new, old in zip(dims, expected.dims, strict=True)}
    template = xr.DataArray(np.zeros(expected.shape), coords, dims).assign_coords(crs=0)
    for given in template, template.to_dataset(name="depths"):
        field = simulate(MODEL, given, seed=1)
        assert field.dims == dims
        assert field.coords.equals(template.coords)
        np.testing.assert_array_equal(field, expected)
    ramp = template + np.arange(120).reshape(template.shape)
    for mean in ramp, ramp.T, ramp.values:
        np.testing.assert_allclose(
            simulate(MODEL, template, seed=1, mean=mean), field + ramp, atol=1e-4
        )


def test_a_field_on_points_is_a_domain_too():
    field = simulate(MODEL, Points([[0, 1], [5, 2], [3, 3]]), seed=1)
    assert simulate(MODEL, field, seed=1).equals(field)


def test_a_very_long_line_keeps_its_coordinates_lazy():
    with pytest.warns(DgrfWarning, match="shortest waves repeat"):
        tail = simulate(Exponential(50), Grid(2 * 10**9, 0.5), seed=1)[-3:].compute()
    np.testing.assert_array_equal(tail.x, [1e9 - 1.5, 1e9 - 1, 1e9 - 0.5])
    assert np.isfinite(tail).all()


@pytest.mark.parametrize("method", METHODS)
def test_models_with_no_structure_or_no_variance(method):
    noise = simulate(Nugget(4), Grid((100, 100)), seed=1, method=method).values
    assert noise.std() == pytest.approx(2, abs=4.5 * 2 / np.sqrt(2e4))
    assert (simulate(Exponential(sigma=0), Grid((5, 4)), method=method, mean=3) == 3).all()


def test_a_bad_point_in_a_dask_array_is_named_when_it_is_reached():
    with pytest.raises(DgrfError, match="coords holds nan"):
        simulate(MODEL, Points(da.from_array([[0, 1], [np.nan, 2]]))).compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "exponential"}, "model must be a model"),
        ({"domain": (4, 4)}, "domain must be a Grid"),
        ({"domain": Grid(4)}, "for 2 dimensions, but here there are 1"),
        ({"domain": Grid((2**30, 2**30))}, "beyond the limit"),
        ({"method": "turning bands"}, "Did you mean 'turning_bands'"),
        ({"seed": -1}, "seed.*-1"),
        ({"seed": 1.5}, "seed.*1.5"),
        ({"realizations": 0}, "realizations.*0"),
        ({"dtype": "int32"}, "dtype 'int32'"),
        ({"device": "gpu"}, "device 'gpu'"),
        ({"mean": np.nan}, "mean.*nan"),
        ({"mean": np.zeros((12, 10))}, r"\(12, 10\) does not fit a field of shape \(10, 12\)"),
        ({"mean": "linear"}, "needs data"),
        ({"mean": {"a": 1}}, "CoModel"),
        ({"transform": np.exp}, "transform must be"),
        ({"data": ([[0, 0]], [1])}, "dgrf.Data"),
        ({"model": CoModel({"a": MODEL, "b": MODEL}), "data": Data([[0, 0]], [1])}, "as a dict"),
        ({"model": Nugget(), "domain": Grid(9, 1e-10)}, "smaller units"),
        ({"model": Nugget(), "domain": Points([0, 2e-9, 5e-9])}, "smaller units"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(DgrfError, match=message):
        simulate(**({"model": MODEL, "domain": GRID} | options))


@pytest.mark.parametrize("shape", [(12,), (3, 4)], ids=["stations", "curvilinear"])
def test_an_xarray_object_is_placed_by_its_coordinates_and_not_by_its_index(shape):
    points, dims = np.random.default_rng(0).random((12, 2)) * 9, ("j", "i")[: len(shape)]
    coords = {
        "Lon": (dims, points[:, 0].reshape(shape)),
        "lat": (dims, points[:, 1].reshape(shape)),
    }
    template = xr.DataArray(np.zeros(shape), coords | {"j": np.arange(shape[0])}, dims)
    for model in MODEL, CoModel({"field": MODEL}):
        field = simulate(model, template, seed=1, realizations=2)
        field = field if model is MODEL else field.field
        assert field.dims == ("realization", *dims)
        expected = simulate(MODEL, Points(points), seed=1, realizations=2)
        np.testing.assert_array_equal(field.values.reshape(2, -1), expected)


def test_a_section_as_a_domain_keeps_its_place():
    field = simulate(Exponential(3), Grid((9, 8, 7)), seed=1)
    for section in field.isel(z=5), field.isel(y=2):
        xr.testing.assert_allclose(simulate(Exponential(3), section, seed=1), section, atol=2e-4)
    assert simulate(MODEL, field.isel(z=5)).shape == (8, 9)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Exponential(sigma=1e-8), {"mean": 1}, "dtype='float64'"),
        (Exponential((500, 3)), {"method": FIM(periodic=True)}, "overlaps itself"),
        (Exponential(1e7), {}, "too smooth at lags under 1e-5"),
        (Exponential(0.2), {"method": "fim"}, r"only \d+% of the model's variance"),
    ],
)
def test_a_field_that_cannot_be_what_was_asked_for_says_so(model, options, message):
    with pytest.warns(DgrfWarning, match=message):
        simulate(model, GRID, **options)
