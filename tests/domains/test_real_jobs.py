"""Whole jobs on each kind of domain, checked with the tools that their users would use."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dgrf
from dgrf.io.store import open_store
from dgrf.jobs.job import load_job
from tests.stores import command

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "examples" / "domains"


@pytest.fixture(autouse=True)
def _among_the_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    shutil.copytree(Path(__file__).parent / "jobs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def ran(name, *inputs):
    for path in inputs:
        shutil.copy(path, ".")
    assert not command("run", f"{name}.toml")
    return open_store(f"{name}.zarr").load()


def test_a_reservoir_honours_its_cells_follows_its_layers_and_returns_through_xtgeo(public_data):
    xtgeo = pytest.importorskip("xtgeo")
    poro = ran("reservoir", *(public_data / "reek").iterdir()).field
    grid, wells = xtgeo.grid_from_file("REEK.EGRID"), pd.read_csv("wells.csv")
    active = grid.get_actnum().values.T > 0
    np.testing.assert_array_equal(poro.notnull().all("realization"), active)
    for ours, theirs in zip((poro.x, poro.y, poro.z), grid.get_xyz(), strict=True):
        np.testing.assert_allclose(ours.values[active], theirs.values.T[active], atol=1e-3, rtol=0)

    places = xtgeo.Points(wells[["x", "y", "depth"]].to_numpy())
    cells = grid.get_ijk_from_points(places, zerobased=True, includepoints=False, undef=-1)
    logs = wells.join(cells).query("IX >= 0").groupby(["KZ", "JY", "IX"]).poro.mean()
    found = poro.values[:, *np.array(logs.index.tolist()).T]
    assert len(logs) > 100
    np.testing.assert_allclose(found, np.tile(logs, (3, 1)), atol=1e-4)

    # Across a fault, neighbours in a layer are as alike as elsewhere, though metres apart in depth.
    corners = dgrf.read_grid("REEK.EGRID").corners[..., 2]
    throws = np.abs(corners[:, :, :-1, 1::2] - corners[:, :, 1:, ::2]).mean(axis=-1)
    squares = np.diff(poro.values, axis=-1) ** 2
    faulted, unbroken = (np.nanmean(squares[:, where]) for where in (throws > 10, throws < 0.1))
    assert (throws > 10).sum() > 500
    assert faulted == pytest.approx(unbroken, rel=0.3)
    assert faulted < 0.3 * 2 * float(poro.var())

    for number, values in enumerate(poro.values):
        back = xtgeo.gridproperty_from_file(
            "poro.grdecl", "grdecl", name=f"PORO_{number}", grid=grid
        )
        np.testing.assert_array_equal(back.values.T[active].astype("float32"), values[active])


def test_kriging_on_the_globe_matches_gstools(public_data):
    found = ran("stations", public_data / "dwd_temperatures.txt")
    places = [found.sel(x=x, y=y) for x, y in [(11, 48), (7, 51), (13, 54)]]
    estimates, variances = ([float(p[name]) for p in places] for name in ("estimate", "variance"))
    np.testing.assert_allclose(estimates, [12.03892, 17.33452, 19.48583], atol=2e-5)
    np.testing.assert_allclose(variances, [0.73255, 0.15551, 0.86061], atol=2e-5)


def test_a_global_field_has_its_variogram_at_the_equator_the_pole_and_the_date_line():
    text = Path("globe.toml").read_text(encoding="utf-8")
    Path("globe.toml").write_text("realizations = 24\n" + text, encoding="utf-8")
    field = load_job("globe.toml").build()  # of which only a few lines are computed

    def check(first, second, latitude, degrees):
        chord = 2 * 6371 * np.cos(np.radians(latitude)) * np.sin(np.radians(degrees) / 2)
        each = ((first - second) ** 2 / 2 / (1 - np.exp(-chord / 500))).mean(axis=1)
        error = each.std(ddof=1) / np.sqrt(len(each))
        assert abs(each.mean() - 1) < 4 * error < 0.25

    for latitude, lags in (0, (1, 8)), (88, (4, 32)):
        ring = field.sel(y=latitude).values
        for lag in lags:
            check(ring, np.roll(ring, lag, axis=1), latitude, lag / 4)
    east, west = (field.sel(x=x) for x in (179.75, -180))
    check(east.values, west.values, field.y.values.clip(-89.75, 89.75), 0.25)
    assert np.ptp(field.sel(realization=0, y=90).values) < 1e-5


def test_an_aquifer_lines_up_with_flopy_and_rasterio_finds_its_wells():
    flopy, rasterio = pytest.importorskip("flopy"), pytest.importorskip("rasterio")
    shapely = pytest.importorskip("shapely")
    field = ran("groundwater").field
    model = flopy.discretization.StructuredGrid(
        np.full(40, 50.0), np.full(60, 50.0), xoff=500_000, yoff=5_700_000, angrot=30
    )
    np.testing.assert_allclose(field.x, model.xcellcenters, atol=1e-6, rtol=0)
    np.testing.assert_allclose(field.y, model.ycellcenters, atol=1e-6, rtol=0)
    aquifer = shapely.from_geojson(Path("aquifer.geojson").read_text())
    inside = shapely.contains_xy(aquifer, model.xcellcenters, model.ycellcenters)
    assert 0.3 < inside.mean() < 0.8
    np.testing.assert_array_equal(field > 0, np.broadcast_to(inside, (200, 40, 60)))

    wells = [(model.xcellcenters[cell], model.ycellcenters[cell]) for cell in [(10, 10), (30, 40)]]
    with rasterio.open("conductivity.tif") as raster:
        assert raster.crs.to_epsg() == 32632
        np.testing.assert_array_equal(raster.read(), field)
        found = np.array(list(raster.sample(wells)))
    np.testing.assert_allclose(found, np.tile([[12.0], [8.0]], 200), rtol=1e-3)
