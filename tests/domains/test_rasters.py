import numpy as np
import pytest

import dgrf
from dgrf import DgrfError
from dgrf.cli import main
from dgrf.domains import rasters
from dgrf.domains.rasters import Raster, read_raster, same_crs
from dgrf.jobs.job import load_job

rasterio = pytest.importorskip("rasterio")
Affine = rasterio.Affine

UPRIGHT = Affine(10, 0, 500_000, 0, -20, 6_000_000)
TURNED = Affine(8, 12, 500_000, 6, -16, 6_000_000)


def plane(x, y):
    return 0.5 * (x - 500_000) + 0.25 * (y - 6_000_000)


def centres(transform, shape=(4, 6)):
    return np.reshape(rasterio.transform.xy(transform, *np.indices(shape)), (2, *shape))


def place(transform, column, row):
    return np.array(rasterio.transform.xy(transform, row, column, offset="ul"))


def save(path, transform=UPRIGHT, gap=False, bands=1, crs="EPSG:32631"):
    values = plane(*centres(transform))
    values[0, 0] = -9999 if gap else values[0, 0]
    profile = {"width": 6, "height": 4, "count": bands, "dtype": "float64", "nodata": -9999}
    with rasterio.open(path, "w", transform=transform, crs=crs, **profile) as file:
        file.write(np.stack([values + band for band in range(bands)]))
    return path


@pytest.mark.parametrize(
    ("name", "transform"), [("a.tif", UPRIGHT), ("a.TIFF", TURNED), ("a.asc", UPRIGHT)]
)
def test_cells_keep_their_places_their_gaps_and_their_crs(tmp_path, name, transform):
    raster = read_raster(save(tmp_path / name, transform, gap=True))
    expected = plane(raster.x, raster.y).transpose(*raster.dims).values
    expected[0, 0] = np.nan
    np.testing.assert_allclose(raster, expected, atol=1e-8)
    assert same_crs(raster.crs.attrs["crs_wkt"], "EPSG:32631")
    assert not same_crs(raster.crs.attrs["crs_wkt"], "EPSG:32632")
    field = dgrf.simulate(dgrf.Exponential(50), raster, seed=1)
    assert (field.dims, field.crs.attrs) == (raster.dims, raster.crs.attrs)


def test_an_ascii_grid_by_its_centre_keeps_every_digit(tmp_path):
    text = "NCOLS 2\r\nNROWS 2\r\nXLLCENTER 5\r\nYLLCENTER 7\r\nCELLSIZE 2\r\nNODATA_VALUE -1\r\n"
    (tmp_path / "a.asc").write_text(text + "1234.56789012 2\r\n-1 4\r\n")
    raster = read_raster(tmp_path / "a.asc")
    assert (raster.x.values.tolist(), raster.y.values.tolist()) == ([5, 7], [9, 7])
    np.testing.assert_array_equal(raster, [[1234.56789012, 2], [np.nan, 4]])


HEADER = "ncols 2\nnrows 2\nxllcorner 5\nyllcorner 7\ncellsize 2\n"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 2\n3\n", "has 3 values"),
        ("1 2 3\n4 5\n", "has 5 values"),
        ("1 2\n3 n/a\n", "Line 7 .* 'n/a'"),
        ("1,234.5 2\n3 4\n", "Line 6 .* '1,234.5'"),
        ("1 1D-3\n3 4\n", "'1D-3', not a number"),
    ],
)
def test_a_damaged_ascii_grid_is_refused(tmp_path, body, message):
    (tmp_path / "a.asc").write_text(HEADER + body)
    with pytest.raises(DgrfError, match=message):
        read_raster(tmp_path / "a.asc")


def test_a_code_for_no_data_that_the_file_does_not_declare(tmp_path):
    (tmp_path / "a.asc").write_text(HEADER + "-9999 2,5\n.5 4E1\n")
    np.testing.assert_array_equal(read_raster(tmp_path / "a.asc"), [[np.nan, 2.5], [0.5, 40]])
    with rasterio.open(save(tmp_path / "a.tif", gap=True), "r+") as file:
        file.nodata = None
    with pytest.warns(dgrf.DgrfWarning, match="holds -9999"):
        read_raster(tmp_path / "a.tif")


@pytest.mark.parametrize("code", [1e30, -3.4e38, -99999, 65535])
def test_a_code_beside_the_declared_one_gets_a_warning(tmp_path, code):
    with rasterio.open(save(tmp_path / "a.tif"), "r+") as file:
        file.write(np.array([[code, np.nan, -np.inf]]), 1, window=((0, 1), (0, 3)))
    with pytest.warns(dgrf.DgrfWarning, match="If this means no data"):
        assert read_raster(tmp_path / "a.tif").isnull().sum() == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("yllcorner", "yllcenter", "give xllcorner and yllcorner"),
        ("llcorner", "llcentre", "give xllcorner and yllcorner"),
        ("cellsize 2", "cellsize 2 4", "cellsize as '2 4'"),
        ("NaN", "-nan", "'-nan', not a number"),
    ],
)
def test_an_ascii_grid_that_gdal_would_misread_is_refused(tmp_path, old, new, message):
    (path := tmp_path / "a.asc").write_text(text := HEADER + "1 nan\n-9999 NaN\n")
    assert read_raster(path).isnull().sum() == 3
    path.write_text(text.replace(old, new))
    with pytest.raises(DgrfError, match=message):
        read_raster(path)


@pytest.mark.slow
def test_a_large_packed_band_is_read_lazily(tmp_path, monkeypatch):
    with rasterio.open(save(tmp_path / "a.tif", bands=2), "r+") as file:
        file.scales, file.offsets = (1, 2), (0, 100)
    monkeypatch.setattr(rasters, "_LARGEST_LOADED", 8)
    monkeypatch.setattr(rasters, "_BLOCK_VALUES", 18)
    raster = read_raster(tmp_path / "a.tif", band=2)
    assert raster.chunks == ((3, 1), (6,))
    np.testing.assert_allclose(raster, 2 * (plane(*centres(UPRIGHT)) + 1) + 100)
    np.testing.assert_array_equal(raster[1, ::-2], raster.values[1, ::-2])


@pytest.mark.parametrize("transform", [UPRIGHT, TURNED])
def test_values_between_cells(tmp_path, transform):
    raster = Raster.open(save(tmp_path / "a.tif", transform, gap=True))
    x, y = place(transform, *np.random.default_rng(0).uniform([1.5, 0.5], [5.5, 3.5], (50, 2)).T)
    np.testing.assert_allclose(raster.at(x, y), plane(x, y), atol=1e-7)
    in_gap, outside, beside_gap = raster.at(*place(transform, [0.9, 6.1, 1.1], [0.5, 1, 0.5]))
    assert np.isnan([in_gap, outside]).all()
    assert beside_gap == pytest.approx(plane(*place(transform, 1.5, 0.5)))


@pytest.mark.parametrize("use", ["mask", "mean"])
def test_a_single_row_serves_only_on_its_own_line(tmp_path, use):
    header = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 100\n"
    (path := tmp_path / "a.asc").write_text(header + "1 2\n")
    line, plan = dgrf.Grid((3, 1), 20, (50, 50)), dgrf.Grid((3, 3), 20, (50, 30))
    assert dgrf.simulate(dgrf.Exponential(50), line, seed=1, **{use: path}).count() == 3
    with pytest.raises(DgrfError, match="single y 50"):
        dgrf.simulate(dgrf.Exponential(50), plan, seed=1, **{use: path})


def test_refusals(tmp_path):
    with pytest.raises(DgrfError, match="2 bands; choose"):
        read_raster(save(tmp_path / "a.tif", bands=2))
    with pytest.raises(DgrfError, match="from 1 to 2, not 0"):
        read_raster(tmp_path / "a.tif", band=0)
    with pytest.raises(DgrfError, match="not a local file"):
        read_raster(tmp_path / "b.tif")
    (tmp_path / "b.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:-40])
    with pytest.raises(DgrfError, match="cannot be read as a raster"):
        read_raster(tmp_path / "b.tif", band=1)


def test_a_job_takes_its_mean_from_a_raster_on_other_nodes(tmp_path):
    job = """
    seed = 1
    mean = { path = "a.tif" }
    model = { kind = "nugget", variance = 1e-12 }
    grid = { size = [7, 5, 2], spacing = 7, origin = [500005, 5999940, 0] }
    """
    (tmp_path / "job.toml").write_text(job)
    save(tmp_path / "a.tif")
    field = load_job(tmp_path / "job.toml").build()
    assert abs(field - plane(field.x, field.y)).max() < 1e-4
    (tmp_path / "job.toml").write_text(job.replace("[7, 5", "[9, 5"))
    with pytest.raises(DgrfError, match="no data at 5 of 45"):
        load_job(tmp_path / "job.toml")


@pytest.mark.slow
def test_a_job_on_a_rotated_raster_gives_it_back_with_its_gap_and_its_crs(tmp_path):
    job = """
    seed = 1
    mean = { path = "a.tif" }
    mask = "a.tif"
    picture = { path = "a.png", scale = "linear", down = "none" }
    export = ["b.tif", { path = "b.bin", order = ["column", "row"], byte_order = "big" }]
    model = { kind = "nugget", variance = 1e-8 }
    grid = { path = "a.tif" }
    """
    (tmp_path / "job.toml").write_text(job)
    given = read_raster(save(tmp_path / "a.tif", TURNED, gap=True))
    with pytest.raises(SystemExit) as end:
        main(["run", str(tmp_path / "job.toml")])
    assert not end.value.code
    with rasterio.open(tmp_path / "b.tif") as file:
        assert file.crs.to_epsg() == 32631
        assert file.transform.almost_equals(TURNED, 1e-6)
        np.testing.assert_allclose(file.read(1), given, atol=1e-3)
    np.testing.assert_allclose(
        np.fromfile(tmp_path / "b.bin", ">f4"), given.T.values.ravel(), 0, 1e-3
    )

    (tmp_path / "job.toml").write_text("crs = 32632" + job)
    with pytest.raises(DgrfError, match="another CRS"):
        load_job(tmp_path / "job.toml")


def test_a_global_raster_has_no_seam_in_either_range_of_longitudes(tmp_path):
    header = "ncols 4\nnrows 2\nxllcorner -180\nyllcorner -90\ncellsize 90\n"
    (path := tmp_path / "a.asc").write_text(header + "0 10 20 90\n" * 2)
    globe = dgrf.Sphere(dgrf.Points([[x, 0] for x in (45, 170, 180, -180, -170, 190, 315)]))
    expected = [20, 55, 45, 45, 35, 35, 10]
    np.testing.assert_allclose(Raster.open(path).on(globe), expected)
    field = dgrf.simulate(dgrf.Nugget(variance=1e-12), globe, mean=path, seed=1, dtype="float64")
    np.testing.assert_allclose(field, expected, atol=1e-4)
