import math
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import dgrf
from dgrf import DgrfError, export
from dgrf.io.exports import csv, segy, streaming, vtk
from dgrf.io.tables import read_columns

AXES = {
    "z": [5.0, 7.0, 9.0],
    "y": [5757030.1, 5757030.2, 5757030.3, 5757030.4],
    "x": np.arange(5.0),
}


def truth(x, y=AXES["y"][0], z=0.0):
    """Values that tell where they are."""
    return x + 100 * (y - AXES["y"][0]) + 1000 * z


def on(**axes):
    coords = xr.Dataset(coords=axes)
    values = truth(**{name: coords[name] for name in axes}).transpose(*axes)
    return values.rename("field").chunk(2)


def scattered():
    x, y, z = np.random.default_rng(0).uniform(0, 9, (3, 11)) + np.c_[[0, AXES["y"][0], 0]]
    coords = {"x": ("point", x), "y": ("point", y), "z": ("point", z)}
    return xr.DataArray(truth(x, y, z), coords, "point", "field").chunk(4)


def placed(field, **coords):
    field = field.assign_coords({name: c.variable for name, c in coords.items()})
    return truth(field.x, field.y, field.z).transpose(*field.dims).rename("field").chunk(2)


def turned(field):
    field = field.drop_vars(["x", "y"]).rename(x="column", y="row")
    u, v = 2 * field.column, 3 * field.row
    x, y = 0.8 * u - 0.6 * v, AXES["y"][0] + 0.6 * u + 0.8 * v
    return placed(field, x=x.transpose("row", ...), y=y.transpose("row", ...))


def layered(field):
    field = field.drop_vars("z").rename(z="layer")
    return placed(field, z=(field.layer + field.x / 4).broadcast_like(field).transpose(*field.dims))


FIELDS = {
    "even": on(**AXES),
    "descending": on(**AXES).isel(y=slice(None, None, -1), x=slice(None, None, -2)),
    "stretched": on(**AXES | {"z": [9.0, 4.0, 3.5]}),
    "transposed": on(**AXES).transpose("x", "z", "y"),
    "slice": on(**AXES).isel(y=2),
    "plane": on(y=AXES["y"], x=AXES["x"]),
    "points": scattered(),
}
ROTATED = turned(FIELDS["even"])
BENT = {
    "rotated": ROTATED,
    "rotated map": ROTATED.isel(z=1, row=slice(None, None, -1)),
    "rotated section": ROTATED.isel(row=1),
    "layers": layered(FIELDS["even"]),
    "layered section": layered(FIELDS["descending"]).isel(y=1),
    "rotated layers": layered(ROTATED),
    "curvilinear": placed(ROTATED, x=ROTATED.x + ROTATED.column * ROTATED.row**2 / 10),
}
BENT["template"] = BENT["curvilinear"].rename(x="xc", y="yc", row="j", column="i", z="depth")
ALL = FIELDS | BENT


@pytest.fixture(autouse=True)
def small_boxes(monkeypatch):
    monkeypatch.setattr(streaming, "BOX", 9)


def read_vtk(path):
    """Places, and arrays by name, as VTK's own readers see them."""
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader = vtkDataSetReader() if path.suffix == ".vtk" else xml.vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    reader.Update()
    mesh = reader.GetOutput()
    assert mesh.GetNumberOfCells() > 0
    places = np.array([mesh.GetPoint(i) for i in range(mesh.GetNumberOfPoints())])
    arrays = map(mesh.GetPointData().GetArray, range(mesh.GetPointData().GetNumberOfArrays()))
    return places, {array.GetName(): vtk_to_numpy(array).copy() for array in arrays}


def assert_complete(field, places, values):
    assert len(np.unique(places, axis=0)) == len(values) == field.size
    np.testing.assert_allclose(values, truth(*places.T), atol=1e-6)
    np.testing.assert_array_equal(np.sort(values), np.sort(field.values.ravel()))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".vtk", ".vti", ".vtr", ".vts", ".vtu"])
@pytest.mark.parametrize("name", ALL)
def test_vtk_reads_each_value_at_its_place(tmp_path, name, suffix):
    path = tmp_path / f"a{suffix}"
    unfit = dict.fromkeys(BENT, ".vti .vtr .vtu") | {"points": ".vti .vtr .vts"}
    unfit |= {"stretched": ".vti .vtu", "rotated": ".vtr .vtu", "rotated map": ".vtr .vtu"}
    if name == "template" and suffix in (".vti", ".vtr"):  # as released programs expect
        with pytest.warns(dgrf.DgrfWarning, match="numbers the nodes"):
            _, arrays = read_vtk(export(ALL[name], path))
        for j, i in np.ndindex(4, 5):  # only depth has a place, so each column is an array
            np.testing.assert_array_equal(arrays[f"field_{j}_{i}"], ALL[name][:, j, i])
        return
    if suffix in unfit.get(name, ".vtu"):
        with pytest.raises(DgrfError, match=r"export .* as \.vt"):
            export(ALL[name], path)
        assert not list(tmp_path.iterdir())
        return
    places, arrays = read_vtk(export(ALL[name], path))
    assert_complete(ALL[name], places, arrays["field"])


@pytest.mark.parametrize("name", ["even", "descending", "stretched", "points"])
def test_meshio_reads_the_legacy_format(tmp_path, name):
    mesh = pytest.importorskip("meshio").read(export(FIELDS[name], tmp_path / "a.vtk"))
    assert_complete(FIELDS[name], mesh.points, mesh.point_data["field"].ravel())


@pytest.mark.parametrize("name", ALL)
def test_gslib_rows_carry_their_places_in_rising_order(tmp_path, name):
    path = export(ALL[name], tmp_path / "a.gslib")
    table = read_columns(path, range(int(path.read_text().split("\n")[1])))
    assert_complete(ALL[name], table[:, :-1], table[:, -1])
    if name != "points" and name not in BENT:
        np.testing.assert_array_equal(np.lexsort(table[:, :-1].T), np.arange(len(table)))


def test_gslib_header_gives_the_grid_and_nan_gets_a_code(tmp_path):
    field = dgrf.simulate(dgrf.Gaussian(3), dgrf.Grid((3, 2), (2, -0.5), (10, 20)), seed=1)
    path = export(field.where(field.x > 10), tmp_path / "a.out")
    title, *header = path.read_text().splitlines()[:5]
    assert "nx=3 xmn=10 xsiz=2 ny=2 ymn=19.5 ysiz=0.5 nz=1" in title
    assert header == ["3", "x", "y", "field"]
    values = np.loadtxt(path, skiprows=5)[:, 2].reshape(2, 3)
    assert (values[:, 0] == -1e30).all()
    np.testing.assert_array_equal(values[:, 1:].astype("f4"), field[::-1, 1:])


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL)
def test_netcdf_raw_and_npy_keep_the_nodes_order(tmp_path, name):
    field = ALL[name]
    expected = field.values
    np.testing.assert_array_equal(np.load(export(field, tmp_path / "a.npy")), expected)
    raw = np.fromfile(export(field, tmp_path / "a.any", format="raw", dtype="float32"), "<f4")
    np.testing.assert_array_equal(raw, expected.astype("f4").ravel())
    pytest.importorskip("netCDF4")
    xr.testing.assert_equal(xr.load_dataarray(export(field, tmp_path / "a.nc")), field)


@pytest.mark.slow
def test_binary_files_in_any_order(tmp_path):
    field = FIELDS["transposed"].expand_dims(realization=2, axis=-1).astype("f4")
    path = export(field, tmp_path / "a.bin", order="xyz", byte_order="big")
    expected = field.transpose("realization", "x", "y", "z")
    np.testing.assert_array_equal(np.fromfile(path, ">f4"), expected.values.ravel())
    back = np.load(export(ROTATED, tmp_path / "a.npy", order=["column", "z"], byte_order="big"))
    assert back.dtype == ">f8"
    np.testing.assert_array_equal(back, ROTATED.transpose("row", "column", "z"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL)
def test_csv_rows_carry_their_places(tmp_path, monkeypatch, name):
    monkeypatch.setattr(csv, "TEXT_VALUES", 17)
    table = pd.read_csv(export(ALL[name], tmp_path / "a.csv"), dtype=str).map(float)
    places = table.rename(columns={"xc": "x", "yc": "y", "depth": "z"}).filter(["x", "y", "z"])
    assert_complete(ALL[name], places.to_numpy(), table["field"].to_numpy())


def test_csv_keeps_labels_as_text_and_leaves_gaps_empty(tmp_path):
    coords = {"case": ["=1+1", "a,b"], "x": [-1.5], "crs": ((), 0, {"crs_wkt": "WKT"})}
    field = xr.DataArray(np.float32([[0.1], [np.nan]]), coords, ("case", "x"), "@φ")
    lines = export(field, tmp_path / "a.csv").read_text("utf-8").splitlines()
    assert lines == ["x,case,'@φ", "-1.5,'=1+1,0.1", '-1.5,"a,b",']


@pytest.mark.slow
@pytest.mark.parametrize("name", ["even", "descending", "transposed", "plane", *BENT])
def test_geotiff_has_each_value_at_its_place(tmp_path, name):
    rasterio = pytest.importorskip("rasterio")
    if "section" in name or name in ("curvilinear", "template"):
        with pytest.raises(DgrfError, match="evenly spaced rows and columns"):
            export(ALL[name], tmp_path / "a.tif")
        return
    field = (
        ALL[name]
        .where(ALL[name] > ALL[name].min())
        .transpose(*sorted(ALL[name].dims, key=lambda d: d not in ("z", "layer")))
    )
    with rasterio.open(export(field, tmp_path / "a.tif")) as file:
        x, y = xr.broadcast(field.x, field.y)
        found = np.array(list(file.sample(zip(x.values.ravel(), y.values.ravel(), strict=True))))
        assert file.transform.determinant < 0  # the top row comes first
        assert (file.read_masks() == 0).sum() == 1
        centres = rasterio.transform.xy(file.transform, *np.indices(file.shape))
    np.testing.assert_array_equal(found.T.ravel(), field.transpose(..., *x.dims).values.ravel())
    np.testing.assert_allclose(np.sort(truth(*centres)), np.sort(truth(x, y), None), atol=1e-5)


@pytest.mark.slow
def test_geotiff_has_a_band_for_each_realisation_and_the_crs(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    model = dgrf.CoModel({"k": dgrf.Gaussian(3), "s": dgrf.Gaussian(3)}, 0.5)
    fields = with_crs(dgrf.simulate(model, dgrf.Grid((4, 3)), seed=1, realizations=2).compute())
    fields["k"].attrs["units"] = "m/d"
    with rasterio.open(export(fields, tmp_path / "a.tif")) as file:
        assert (file.crs.to_epsg(), file.dtypes[0], file.units[1]) == (32631, "float32", "m/d")
        assert file.descriptions[1:3] == ("k realization=1", "s realization=0")
        np.testing.assert_array_equal(file.read(3), fields["s"][0, ::-1])
    assert len(list(tmp_path.iterdir())) == 1


def with_crs(field):
    wkt = pytest.importorskip("rasterio").CRS.from_epsg(32631).to_wkt()
    return field.assign_coords(crs=xr.Variable((), 0, {"crs_wkt": wkt}))


def test_an_ascii_grid_and_its_projection(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    field = dgrf.simulate(dgrf.Gaussian(9), dgrf.Grid((4, 3), 5, (100, 200)), seed=1).compute()
    field = with_crs(field.where(field.x > 100))
    with rasterio.open(export(field, tmp_path / "a.asc")) as file:
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (32631, (97.5, 197.5, 117.5, 212.5))
        np.testing.assert_array_equal(file.read(1, masked=True).filled(np.nan), field[::-1])
    (tmp_path / "b.prj").write_text("another's")
    with pytest.raises(DgrfError, match=r"b\.prj exists"):
        export(field, tmp_path / "b.asc")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.asc", "a.prj", "b.prj"]


@pytest.mark.slow
def test_grdecl_comes_back_through_xtgeo_cell_for_cell(tmp_path):
    xtgeo = pytest.importorskip("xtgeo")
    poro = (BENT["rotated layers"] / 1e4).astype("f4")
    fields = xr.Dataset({"poro": poro.where(poro.column > 0), "facies": (poro * 100).round() % 3})
    path = export(fields, tmp_path / "a.grdecl")
    assert "." not in path.read_text().partition("FACIES")[2]
    grid = xtgeo.create_box_grid(poro.shape[::-1])
    for name, array in fields.items():
        back = xtgeo.gridproperty_from_file(path, "grdecl", name=name.upper(), grid=grid)
        np.testing.assert_array_equal(back.values.T.astype("f4"), array.fillna(0))


def test_grdecl_keywords_and_layers_from_the_top(tmp_path):
    field = xr.DataArray([[[1.0]], [[2.5]]], {"z": [-9, -5]}, ("z", "y", "x"))
    text = export(field, tmp_path / "permx.grdecl").read_text()
    assert text.split()[-4:] == ["PERMX", "2.5", "1", "/"]
    text = export(field.expand_dims(realization=2), tmp_path / "a.grdecl", keyword="k").read_text()
    assert text.split()[-8::4] == ["K_0", "K_1"]


@pytest.mark.parametrize("name", ["even", "descending", "transposed", "rotated", "template"])
def test_segy_traces_lie_at_their_places(tmp_path, monkeypatch, name):
    segyio = pytest.importorskip("segyio")
    monkeypatch.setattr(segy, "TEXT_VALUES", 1)
    with segyio.open(export(ALL[name], tmp_path / "a.sgy")) as file:
        assert (file.samples.tolist(), len(file.ilines)) == (AXES["z"], 4)
        x, y = (file.attributes(byte)[:][:, None] / -file.header[0][71] for byte in (181, 185))
        np.testing.assert_allclose(file.trace.raw[:], truth(x, y, file.samples), rtol=1e-6)
        assert file.tracecount * 3 == ALL[name].size


def test_segy_of_a_masked_section_whose_axis_points_up(tmp_path):
    segyio = pytest.importorskip("segyio")
    values = [[np.nan, 1], [np.nan, np.nan], [np.nan, 3]]
    field = xr.DataArray(values, {"y": [-25.5, -13, -0.5], "x": [0, 1]})
    with segyio.open(export(field, tmp_path / "a.segy")) as file:
        assert file.trace.raw[:].tolist() == [[0, 0, 0], [3, 0, 1]]
        assert file.attributes(29)[:].tolist() == [2, 1]
        assert file.samples.tolist() == [0.5, 13, 25.5]
    with pytest.warns(dgrf.DgrfWarning, match="read them as from 2 in steps of 0.05"):
        path = export(field.assign_coords(y=[2000, 2050, 2100]), tmp_path / "b.segy")
    with segyio.open(path) as file:
        np.testing.assert_allclose(file.samples, [2, 2.05, 2.1])


def test_ensembles_of_several_variables(tmp_path):
    odd = 'φ <"a b"> 5%'
    model = dgrf.CoModel({"vp": dgrf.Gaussian(3), odd: dgrf.Gaussian(3)}, 0.5)
    fields = dgrf.simulate(model, dgrf.Grid((4, 3)), seed=2**64 - 1, realizations=2).compute()
    with pytest.raises(DgrfError, match="variable="):
        export(fields, tmp_path / "a.npy")
    chosen = np.load(export(fields, tmp_path / "a.npy", variable=odd))
    np.testing.assert_array_equal(chosen, fields[odd])
    table = read_columns(export(fields, tmp_path / "a.gslib"), ["realization", odd])
    np.testing.assert_array_equal(table.astype("f4").T, [np.repeat([0, 1], 12), chosen.ravel()])
    for suffix in ".vtk", ".vti":
        _, arrays = read_vtk(export(fields, tmp_path / f"a{suffix}"))
        assert list(arrays) == ["vp_0", "vp_1", f"{odd}_0", f"{odd}_1"]
        np.testing.assert_array_equal(arrays[f"{odd}_1"], chosen[1].ravel())


@pytest.mark.slow
def test_netcdf_keeps_attributes_and_labels(tmp_path):
    pytest.importorskip("netCDF4")
    field = FIELDS["plane"].expand_dims(case=["a", "bc"])
    field = field.assign_coords(crs=xr.Variable((), 0, {"crs_wkt": "WKT"}))
    field.attrs = {
        "units": "m/s",
        "grid_mapping": "crs",
        "seed": 2**64 - 1,
        "on": True,
        "n": [1, 2],
    }
    dgrf.write(field, tmp_path / "a.zarr")
    back = xr.load_dataset(export(tmp_path / "a.zarr", tmp_path / "a.nc"))
    xr.testing.assert_equal(back["field"], field)
    attrs = back["field"].attrs
    assert (attrs["units"], attrs["grid_mapping"], attrs["seed"]) == ("m/s", "crs", 2**64 - 1)
    assert back["crs"].attrs["crs_wkt"] == "WKT"
    with pytest.raises(DgrfError, match="does not allow the name"):
        export(field.rename("vp/vs"), tmp_path / "b.nc")


def test_other_names_for_the_axes(tmp_path):
    field = FIELDS["plane"].rename(x="lon", y="lat").transpose("lon", "lat")
    table = read_columns(export(field, tmp_path / "a.gslib"), [0, 1, 2])
    assert_complete(field, table[:, :2], table[:, 2])


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 6)), min_size=1, max_size=4), st.data())
def test_boxes_tile_any_array_and_land_in_place(tmp_path_factory, axes, data):
    shape, chunks = zip(*axes, strict=True)
    values = np.arange(math.prod(shape)).reshape(shape)
    most = data.draw(st.integers(1, 60))
    path, written = tmp_path_factory.mktemp("boxes") / "a", 0
    with path.open("wb") as file:
        for box in streaming.boxes(da.from_array(values, chunks), most):
            assert values[box].size <= max(most, math.prod(chunks))
            streaming.put(file, 8, shape, box, values[box])
            written += values[box].size
    assert written == values.size
    np.testing.assert_array_equal(np.fromfile(path, int, offset=8), values.ravel())


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".npy", ".vti", ".vts", ".nc", ".tif", ".sgy"])
def test_memory_is_bounded(tmp_path, monkeypatch, suffix):
    pytest.importorskip("rasterio" if suffix == ".tif" else "netCDF4")
    monkeypatch.setattr(streaming, "BOX", 2**18)
    monkeypatch.setattr(vtk, "BOX", 2**18)
    monkeypatch.setattr(segy, "TEXT_VALUES", 2**12)
    field = xr.DataArray(da.ones((16, 512, 512), chunks=(2, 256, 512)) + 1, dims=("z", "y", "x"))
    field = field.assign_coords(x=np.arange(512), y=np.arange(512))
    with dask.config.set(scheduler="synchronous"):
        export(field[:1, :2], tmp_path / f"warm{suffix}")
        tracemalloc.start()
        export(field, tmp_path / f"a{suffix}")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < field.nbytes / 4


@pytest.mark.parametrize("suffix", [".bin", ".nc", ".vtk", ".gslib", ".csv", ".grdecl", ".sgy"])
def test_a_failure_leaves_the_old_file_and_no_other(tmp_path, suffix):
    def fail_late(block):
        if block.max() > 9000:
            raise OSError("lost")
        return block

    pytest.importorskip("netCDF4")
    (path := tmp_path / f"a{suffix}").write_text("old")
    field = FIELDS["even"]
    with pytest.raises(DgrfError, match="exists"):
        export(field, path)
    with pytest.raises(OSError, match="lost"):
        export(field.copy(data=field.data.map_blocks(fail_late, dtype=float)), path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_refusals(tmp_path):
    huge = xr.DataArray(da.zeros((10**5,) * 3, chunks=10**4), dims=("z", "y", "x"))
    field = FIELDS["even"]
    for source, path, options, message in [
        (huge, "a.npy", {}, "GB free"),
        (field, "a.xyz", {}, "none of the extensions"),
        (field, "a.npy", {"variable": "feild"}, "Did you mean 'field'"),
        (field, "a.npy", {"dtype": "int8"}, "dtype"),
        (field.isel(x=[0, 2, 1]), "a.vtk", {}, "neither rises nor falls"),
        (field, "a.nc", {"order": "xyz"}, "order does not apply"),
        (field, "a.bin", {"order": "xxz"}, "repeats"),
        (field, "a.bin", {"order": ["depth"]}, "Unknown dimension in order"),
        (field, "a.bin", {"byte_order": "bug"}, "Did you mean 'big'"),
        (field, "a.asc", {}, "square cells, not 1 by 0.1"),
        (on(z=[0, 1], y=[0, 1], x=[0, 1]), "a.asc", {}, "select one z"),
        (on(y=[0, 1], x=[0, 1]) * 0 - 9999, "a.asc", {}, "cannot hold -9999"),
        (ROTATED, "a.asc", {}, "cannot be rotated"),
        (field.rename("permeability"), "a.grdecl", {}, "cannot be a keyword"),
        (FIELDS["points"], "a.grdecl", {}, "grid's cells"),
        (FIELDS["points"], "a.sgy", {}, "shared depths"),
        (BENT["layers"], "a.sgy", {}, "shared depths"),
        (FIELDS["stretched"], "a.sgy", {}, "evenly spaced z"),
        (field.expand_dims(realization=2), "a.sgy", {}, "select one realization"),
        (field.values, "a.npy", {}, "no coordinates"),
    ]:
        with pytest.raises(DgrfError, match=message):
            export(source, tmp_path / path, **options)
    assert not list(tmp_path.iterdir())
