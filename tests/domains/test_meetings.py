"""Values keep their places where a domain meets a mean, a mask, a transform or an export."""

import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import Data, DgrfError, DgrfWarning, Grid
from dgrf.domains import maps
from dgrf.domains.geometry import standard
from dgrf.domains.rasters import Raster, read_raster
from dgrf.transforms.profile import Profile
from tests.stores import command

STATIONS = xr.DataArray(
    [10.0, 20, 30],
    {"station": list("abc"), "x": ("station", [5.0, 1, 3]), "y": ("station", [2.0, 9, 4])},
    "station",
)


def field_on(domain, **options):
    return dgrf.simulate(dgrf.Exponential(30), domain, seed=1, method=dgrf.SRM(64), **options)


def keyword_values(path):
    return [float(word) for word in path.read_text().split("\n", 3)[3].split()[:-1]]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"transform": dgrf.Trend()}, {"mean": Profile([0, 9], [0, 315], "x")}]
)
def test_a_trend_on_a_sphere_takes_longitudes_in_either_range(options):
    data = Data([[-90, 0], [45, 45], [90, -45], [135, 0]], [5.0, 1, 2, 3])
    field = field_on(dgrf.Sphere(Grid((8, 3), 45, (0, -45))), data=data, **options)
    assert float(field.sel(x=270, y=0)) == pytest.approx(5, abs=1e-3)


def test_rescaling_a_transposed_field_says_what_it_loses():
    grid = Grid((4, 4), 10)
    with pytest.warns(DgrfWarning, match=r"mean from (300|299)\d to 0"):
        dgrf.rescale(field_on(grid, mean=3000).T, sigma=150)
    with pytest.warns(DgrfWarning, match="off its data"):
        dgrf.rescale(field_on(grid, data=Data([[10, 10]], [2])).T, mean=0, sigma=1)


def test_a_mean_in_another_order_than_the_stations_is_warned_of():
    added = field_on(STATIONS, mean=STATIONS) - field_on(STATIONS)
    np.testing.assert_allclose(added, STATIONS, atol=1e-4)
    for mean in STATIONS.sortby("x"), STATIONS.sortby("x").reset_coords(drop=True):
        with pytest.warns(DgrfWarning, match="differs from the domain's"):
            field_on(STATIONS, mean=mean)


def test_exports_place_stations_and_numbered_grids_by_their_coordinates():
    listed = standard(STATIONS.rename(x="lon", y="lat").to_dataset(name="v"))
    assert (listed.v.dims, list(listed.x), list(listed.y)) == (("point",), [5, 1, 3], [2, 9, 4])
    for east, north in ("easting", "northing"), ("x", "y"):
        coords = {east: ("i", [500.0, 510, 520]), north: ("j", [60.0, 70])}
        array = xr.DataArray(np.arange(6.0).reshape(3, 2), coords, ("i", "j"), "v")
        placed = standard(array.to_dataset()).v
        assert (placed.dims, placed.sel(x=510, y=70)) == (("y", "x"), 3)
        assert b"ORIGIN 500" in dgrf.export(array, f"{east}.vtk").read_bytes()


@pytest.mark.slow
def test_a_slice_of_a_store_keeps_the_direction_of_its_whole_z(tmp_path):
    field = field_on(Grid((1, 1, 8), 10, (0, 0, -20)))
    dgrf.write(0 * field + field.z, "z.zarr")
    assert command("export", "z.zarr", "z.grdecl", "--isel", "z=0:4") == 0
    assert keyword_values(tmp_path / "z.grdecl") == [-20, -10, 0, 10]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("base", "expected"), [(130, [105, 115, 125]), (70, [95, 85, 75])])
def test_grdecl_starts_with_the_top_layer(step, base, expected):
    field = field_on(dgrf.Layers(Grid((1, 1)), 100, base, 3))
    heights = (0 * field + field.z).isel(layer=slice(None, None, step))
    assert keyword_values(dgrf.export(heights, "z.grdecl", keyword="Z")) == expected


def test_a_section_s_mask_on_other_nodes_keeps_its_depths():
    section = xr.DataArray(np.zeros((6, 3)), {"z": np.arange(6) * 2.0, "x": [0.0, 1, 2]})
    fine = xr.DataArray(np.zeros((21, 3)), {"z": np.arange(21) / 2, "x": [0.0, 1, 2]})
    mask = fine + fine.z <= 4
    assert field_on(section, mask=mask).dropna("z").z.values.tolist() == [0, 2, 4]
    with pytest.raises(DgrfError, match="varies with depth"):
        field_on(Grid((3, 3, 6), (1, 1, 2)), mask=mask)


def test_a_background_is_not_transposed_on_a_turned_template():
    template = field_on(Grid((3, 3), 10, angle=30)).compute().T
    background = template.reset_coords(drop=True)
    with pytest.raises(DgrfError, match="Transpose the domain"):
        field_on(template, transform=dgrf.Trend(background=background))


def test_a_mean_two_cells_away_is_refused_on_map_coordinates():
    grid = Grid((4, 3), 0.5, (5e5, 5.7e6), 30)
    mean = field_on(grid).compute()
    field_on(grid, mean=mean.assign_coords(x=mean.x.astype("f"), y=mean.y.astype("f")))
    with pytest.raises(DgrfError, match="y differs"):
        field_on(grid, mean=mean.assign_coords(y=mean.y + 1))


@pytest.mark.slow
def test_jobs_and_python_interpolate_alike_beside_a_gap():
    pytest.importorskip("rasterio")
    values = np.arange(20.0).reshape(4, 5) * 100
    values[1, 2] = np.nan
    coords = {"y": np.arange(4) * 10.0, "x": np.arange(5) * 10.0}
    path, grid = (
        dgrf.export(xr.DataArray(values, coords), "m.tif"),
        Grid((13, 10), 3.1, (0.25, 0.3)),
    )
    in_python = maps.resampled("mean", read_raster(path), grid)
    assert np.isnan(in_python).any()
    np.testing.assert_allclose(in_python, Raster.open(path).on(grid))


@pytest.mark.slow
def test_a_crs_is_neither_mistaken_nor_inherited():
    rasterio = pytest.importorskip("rasterio")
    plain = field_on(Grid((3, 3), 10)).compute()
    zones = [
        plain.assign_coords(crs=((), 0, {"crs_wkt": rasterio.CRS.from_epsg(code).to_wkt()}))
        for code in (32631, 32632)
    ]
    with pytest.raises(DgrfError, match="another CRS"):
        field_on(zones[0], mean=dgrf.export(zones[1], "mean.tif"))
    with pytest.raises(DgrfError, match="another CRS"):
        field_on(zones[0], mask=zones[1] > -9)
    dgrf.export(zones[0], "map.asc")
    with pytest.warns(DgrfWarning, match=r"map\.prj was there before"):
        dgrf.export(plain, "map.asc", overwrite=True)
