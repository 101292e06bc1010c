import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import dgrf
from dgrf import DgrfError, Exponential, Grid
from dgrf.domains.polygons import Polygons
from dgrf.methods.pointwise import Ensemble

MODEL, GRID = Exponential(40), Grid((24, 16), 10, (500_000, 5_700_000))
J, I = np.mgrid[:16, :24]  # noqa: E741
FLAGS = (I > 2) & (I < 8) & (J > 3) & (J < 13)
BOX = [[500_025, 5_700_035], [500_075, 5_700_035], [500_075, 5_700_125], [500_025, 5_700_125]]
SHAPE = {"type": "Polygon", "coordinates": [[*BOX, BOX[0]]]}
DATA = dgrf.Data([[500_050, 5_700_050], [500_100, 5_700_050]], [1.0, -1.0])


def kept(mask, domain=GRID):
    return dgrf.simulate(MODEL, domain, mask=mask, seed=1).notnull().values


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "fftma", "tiled"])
def test_inside_is_unchanged_and_outside_is_nan(method):
    options = {"seed": 1, "method": method, "data": DATA, "realizations": 2, "chunks": 8}
    field = dgrf.simulate(MODEL, GRID, mask=FLAGS, **options)
    assert field.values.dtype == np.float32
    np.testing.assert_array_equal(field, dgrf.simulate(MODEL, GRID, **options).where(FLAGS))


def test_kriging_takes_a_mask():
    found, whole = dgrf.krige(MODEL, GRID, DATA, mask=FLAGS), dgrf.krige(MODEL, GRID, DATA)
    xr.testing.assert_equal(found, whole.where(xr.DataArray(FLAGS, dims=GRID.dims)))


@pytest.fixture
def computed(monkeypatch):
    shapes, original = [], Ensemble.__call__

    def call(self, numbers, block, *rest):
        shapes.append(block.shape)
        return original(self, numbers, block, *rest)

    monkeypatch.setattr(Ensemble, "__call__", call)
    return shapes


def test_a_chunk_outside_is_not_computed(computed):
    dgrf.simulate(MODEL, GRID, mask=FLAGS, seed=1, chunks=8).compute()
    assert computed == [(8, 8)] * 2


@pytest.mark.parametrize("mean", [None, np.arange(24.0)])
def test_a_large_chunk_is_cut_down_to_the_mask(computed, monkeypatch, mean):
    monkeypatch.setattr("dgrf.simulation.masking._WORTH_CROPPING", 1)
    field = dgrf.simulate(MODEL, GRID, mask=FLAGS, mean=mean, seed=1, realizations=2)
    values = field.values
    assert computed == [(9, 5)]
    whole = dgrf.simulate(MODEL, GRID, mean=mean, seed=1, realizations=2)
    np.testing.assert_allclose(values, whole.where(FLAGS), atol=2e-4)
    np.testing.assert_allclose(field[1, ::-2, 1::3], values[1, ::-2, 1::3], atol=2e-4)


@pytest.mark.slow
def test_every_form_of_array_gives_the_same_mask():
    labelled = dgrf.simulate(MODEL, GRID, seed=1).copy(data=FLAGS)
    finer = labelled.reindex(x=np.arange(500_001, 500_100, 2.0), method="nearest")
    forms = FLAGS.tolist(), np.where(FLAGS, 3, np.nan), labelled.T, labelled[::-1], finer
    for mask in forms:
        np.testing.assert_array_equal(kept(mask), FLAGS)
    np.testing.assert_array_equal(kept(FLAGS.T, labelled.T), FLAGS.T)
    stack = Grid((24, 16, 2), 10, (*GRID.origin, 0))
    for mask in FLAGS, labelled, finer:
        np.testing.assert_array_equal(kept(mask, stack), [FLAGS] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.gpkg", "a.tif", "a.asc"])
def test_a_mask_comes_from_a_file(tmp_path, name):
    shapely, raw = pytest.importorskip("shapely"), pytest.importorskip("pyogrio.raw")
    path = tmp_path / name
    if path.suffix in (".tif", ".asc"):
        dgrf.export(dgrf.simulate(MODEL, GRID, mask=FLAGS, seed=1, mean=9), path)
    else:
        shapes = shapely.to_wkb([shapely.geometry.shape(SHAPE)])
        raw.write(path, shapes, [], [], geometry_type="Polygon", crs="EPSG:32632")
    np.testing.assert_array_equal(kept(path), FLAGS)


def test_polygons_in_degrees_are_moved_to_the_domains_crs(tmp_path):
    pyproj, _ = pytest.importorskip("pyproj"), pytest.importorskip("pyogrio")
    move = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform
    degrees = SHAPE | {"coordinates": [[move(*place) for place in SHAPE["coordinates"][0]]]}
    crs = xr.Variable((), 0, {"crs_wkt": pyproj.CRS(32632).to_wkt()})
    template = dgrf.simulate(MODEL, GRID, seed=1).assign_coords(spatial_ref=crs)
    for shape in SHAPE, degrees:
        (path := tmp_path / "a.geojson").write_text(json.dumps(shape))
        np.testing.assert_array_equal(kept(path, template), FLAGS)
    with pytest.raises(DgrfError, match=r"keeps no node.*same coordinate system"):
        kept(path)


@pytest.mark.slow
@given(st.integers(0, 99), st.integers(1, 70), st.integers(1, 70), st.sampled_from([0, 20]))
def test_tiles_agree_with_a_test_of_each_node(seed, columns, rows, angle):
    shapely = pytest.importorskip("shapely")
    centre = np.random.default_rng(seed).uniform(0, 40, 2)
    ring = shapely.Point(centre).buffer(35) - shapely.Point(centre + 5).buffer(3)
    grid = Grid((columns, rows), angle=angle)
    x, y = grid.places(grid.whole)
    found = Polygons.of(ring, None).covers(grid, grid.whole)
    np.testing.assert_array_equal(found, shapely.intersects_xy(ring, x, y))


def test_a_mean_may_be_missing_where_it_is_masked():
    mean = np.where(FLAGS, 5.0, np.nan)
    field = dgrf.simulate(MODEL, GRID, mask=FLAGS, mean=mean, seed=1)
    np.testing.assert_allclose(field, dgrf.simulate(MODEL, GRID, seed=1) + mean, atol=1e-5)
    with pytest.raises(DgrfError, match=r"nan at index \[4, 0\]"):
        dgrf.simulate(MODEL, GRID, mask=FLAGS | (J == 4), mean=mean)


@pytest.mark.slow
def test_ensembles_keep_the_mask():
    fields = dgrf.simulate(MODEL, GRID.replace(angle=10), mask=FLAGS, seed=1, realizations=3)
    np.testing.assert_allclose(dgrf.map_realizations(np.nanstd, dgrf.rescale(fields)), 1, atol=1e-5)
    summary = dgrf.summarize(fields, quantiles=0.5, thresholds=0)
    assert all((array.notnull() == FLAGS).all() for array in summary.compute().values())


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (FLAGS.T, "Transpose"),
        (FLAGS & False, "false everywhere"),
        ("absent.tif", "absent.tif"),
        ({"type": "Point", "coordinates": [0, 0]}, "no polygon"),
        ({"a": 1}, "not a GeoJSON"),
    ],
)
def test_a_bad_mask_is_refused(mask, message):
    with pytest.raises(DgrfError, match=message):
        dgrf.simulate(MODEL, GRID, mask=mask)
