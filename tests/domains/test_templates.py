import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import DgrfError, DgrfWarning, Exponential, Grid
from dgrf.domains.templates import Template

J, I = np.mgrid[:3, :4]  # noqa: E741
EAST, NORTH = 100 + 8.0 * I + J, 50 + 6.0 * J - I
CURVED = np.c_[EAST.ravel(), NORTH.ravel()]


def blank(**coords):
    return xr.DataArray(np.zeros([len(c) for c in coords.values()]), coords, list(coords))


def curved(x, y, dims=("y", "x"), attrs=({}, {}), **more):
    coords = {x: (dims, EAST, attrs[0]), y: (dims, NORTH, attrs[1])}
    return xr.DataArray(np.zeros((3, 4)), coords | more, dims)


def domain_of(given):
    return Template.placed(given).domain


@pytest.mark.parametrize(
    "dims",
    [
        ("time", "lon", "lat"),
        ("lat", "lon", "time"),
        ("x", "t"),
        ("trace", "depth"),
        ("depth", "time", "lat"),
        ("xc", "yc"),
    ],
)
def test_an_overruled_name_is_told_and_the_order_still_decides(dims):
    template = blank(**{dim: 2.0 * np.arange(3 + i) for i, dim in enumerate(dims)})
    model = Exponential((9, 3, 1)[: len(dims)])
    with pytest.warns(DgrfWarning, match=f"order decides: x is '{dims[-1]}', y is '{dims[-2]}'"):
        field = dgrf.simulate(model, template, seed=1)
    np.testing.assert_array_equal(field, dgrf.simulate(model, Grid(field.shape[::-1], 2), seed=1))


@pytest.mark.parametrize(
    "dims", [("time", "lat", "lon"), ("lon", "lat"), ("depth", "trace"), ("t", "x"), ("yc", "xc")]
)
def test_names_that_agree_with_their_order_pass_quietly(dims):
    assert domain_of(blank(**{dim: [0.0, 2.0] for dim in dims})).shape == (2,) * len(dims)


@pytest.mark.parametrize(
    "template",
    [
        curved("xc", "yc"),
        curved("xc", "yc").assign_coords(x=np.arange(4), y=np.arange(1, 4)),
        curved("lon", "lat").assign_coords(x=np.arange(4), y=np.arange(3)),
        curved("xc", "yc", area=(("y", "x"), EAST), dx=(("y", "x"), EAST)),
        curved("nav_lon", "nav_lat"),
        curved("XLONG", "XLAT", ("south_north", "west_east")),
        curved("x_rho", "y_rho", ("eta", "xi")),
        curved("xc", "yc").to_dataset(name="t").reset_coords(),
        curved("a", "b", attrs=({"units": "degrees_east"}, {"units": "degree_N"})),
        curved("a", "b", attrs=({"axis": "X"}, {"standard_name": "projection_y_coordinate"})),
        curved("xc", "yc").stack(cell=["y", "x"], create_index=False),
    ],
)
def test_true_places_are_found_by_name_or_attributes(template):
    np.testing.assert_array_equal(domain_of(template).coords, CURVED)


def test_a_field_on_true_places_has_the_templates_form():
    template = curved("xc", "yc").expand_dims(time=np.arange(2).astype("M8[D]"))
    field = dgrf.simulate(Exponential(9), template, seed=1)
    assert field.coords.equals(template.coords)
    points = dgrf.Points(np.c_[CURVED, np.ones(12)])
    np.testing.assert_allclose(
        field[1].values.ravel(), dgrf.simulate(Exponential(9), points, seed=1), atol=2e-4
    )


def test_coordinates_along_numbered_dimensions_make_a_grid():
    coords = {"xc": ("i", [0, 5, 10]), "depth": ("k", [7.0, 9.0])}
    template = xr.DataArray(np.arange(6.0).reshape(3, 2), coords, ("i", "k"))
    field = dgrf.simulate(Exponential(9), template, seed=1, mean=template)
    expected = dgrf.simulate(Exponential(9), Grid((3, 2), (5, 2), (0, 7)), seed=1)
    np.testing.assert_allclose(field - template, expected.T, atol=2e-4)


def test_depths_that_follow_the_terrain_are_places_but_a_maps_are_not():
    section = xr.DataArray(NORTH, {"x": EAST[0], "depth": (("k", "x"), NORTH)}, ("k", "x"))
    np.testing.assert_array_equal(domain_of(section).coords[:, 1], NORTH.ravel())
    assert domain_of(section.rename(k="y")).size == (4, 3)


def test_an_index_of_real_places_outranks_other_coordinates():
    template = curved("lon", "lat").assign_coords(x=EAST[0], y=NORTH[:, 0])
    assert domain_of(template).spacing == (8, 6)


def test_other_quantities_are_not_taken_for_places():
    fluxes = curved("flux_x", "flux_y").to_dataset(name="head").reset_coords()
    assert domain_of(fluxes) == Grid.from_coords(range(4), range(3))
    field = dgrf.simulate(Exponential(3), Grid((4, 3)), seed=1)
    assert domain_of(field.assign_coords(area=field.compute())).size == (4, 3)
    assert domain_of(field.stack(cell=["y", "x"])).shape == (12,)


def test_doubt_is_not_passed_over():
    with pytest.raises(DgrfError, match=r"unclear whether the coordinates \['a', 'b'\]"):
        domain_of(curved("a", "b"))
    with pytest.raises(DgrfError, match=r"\['TLON', 'ULON'\] could be x"):
        domain_of(curved("TLON", "TLAT", ULON=(("y", "x"), EAST)))
    with pytest.warns(DgrfWarning, match="'xc', 'yc'.* may be the true ones"):
        domain_of(curved("xc", "yc").assign_coords(x=np.arange(4.0), y=np.arange(3.0)))


def even(turn):
    """2-D places that make a grid, which is upright if `turn` is 0."""
    places = {"x": (("j", "i"), 1.0 * I - turn * J), "y": (("j", "i"), 1.0 * J + turn * I)}
    return xr.DataArray(np.zeros((3, 4)), places, ("j", "i"))


@pytest.mark.parametrize("turn", [0, 0.5])
def test_places_that_make_a_grid_take_chunks_by_point(turn):
    model, template, chunks = Exponential(3), even(turn), {"point": 5}
    field = dgrf.simulate(model, template, seed=1, chunks=chunks)
    np.testing.assert_allclose(field, dgrf.simulate(model, template, seed=1), atol=2e-4)
    kriged = dgrf.krige(model, template, dgrf.Data([[1, 1]], [2]), chunks=chunks)
    assert kriged.estimate.shape == (3, 4)


def test_a_variogram_takes_a_flat_background_on_places_that_make_a_grid():
    template, background = even(0.5), np.arange(12.0)
    places = np.c_[template.x.values.ravel(), template.y.values.ravel()]
    values, trend = np.sin(background), dgrf.Trend(background=background)
    data = dgrf.Data(places, values + background)
    found = dgrf.variogram(data, [1, 2, 3], transform=trend, domain=template)
    wanted = dgrf.variogram(dgrf.Data(places, values), [1, 2, 3])
    np.testing.assert_allclose(found.gamma, wanted.gamma)


def test_variables_called_east_and_north_are_places_only_if_they_say_so():
    velocity = curved("east", "north").to_dataset(name="t").reset_coords()
    assert domain_of(velocity).size == (4, 3)
    velocity["east"].attrs["axis"], velocity["north"].attrs["axis"] = "X", "Y"
    np.testing.assert_array_equal(domain_of(velocity).coords, CURVED)
    np.testing.assert_array_equal(domain_of(curved("east", "north")).coords, CURVED)


@pytest.mark.parametrize("suffix", ["vti", "vtr"])
def test_a_format_that_cannot_hold_the_places_numbers_the_nodes_and_says_so(suffix, tmp_path):
    field = dgrf.simulate(Exponential(9), curved("xc", "yc", ("j", "i")), seed=1).compute()
    with pytest.warns(DgrfWarning, match=r"cannot hold \['xc', 'yc'\], so it numbers the nodes"):
        written = dgrf.export(field, tmp_path / f"a.{suffix}")
    bare = dgrf.export(field.reset_coords(drop=True), tmp_path / f"b.{suffix}")
    assert written.read_bytes() == bare.read_bytes()
