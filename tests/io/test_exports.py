import math
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import dgrf
from dgrf import DgrfError, export
from dgrf.io.exports import streaming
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


FIELDS = {
    "even": on(**AXES),
    "descending": on(**AXES).isel(y=slice(None, None, -1), x=slice(None, None, -2)),
    "stretched": on(**AXES | {"z": [9.0, 4.0, 3.5]}),
    "transposed": on(**AXES).transpose("x", "z", "y"),
    "slice": on(**AXES).isel(y=2),
    "plane": on(y=AXES["y"], x=AXES["x"]),
    "points": scattered(),
}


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


@pytest.mark.parametrize("suffix", [".vtk", ".vti", ".vtr", ".vtu"])
@pytest.mark.parametrize("name", FIELDS)
def test_vtk_reads_each_value_at_its_place(tmp_path, name, suffix):
    path = tmp_path / f"a{suffix}"
    unfit = {"points": [".vti", ".vtr"], "stretched": [".vti", ".vtu"]}.get(name, [".vtu"])
    if suffix in unfit:
        with pytest.raises(DgrfError, match=r"export .* as \.vt"):
            export(FIELDS[name], path)
        assert not list(tmp_path.iterdir())
        return
    places, arrays = read_vtk(export(FIELDS[name], path))
    assert_complete(FIELDS[name], places, arrays["field"])


@pytest.mark.parametrize("name", ["even", "descending", "stretched", "points"])
def test_meshio_reads_the_legacy_format(tmp_path, name):
    mesh = pytest.importorskip("meshio").read(export(FIELDS[name], tmp_path / "a.vtk"))
    assert_complete(FIELDS[name], mesh.points, mesh.point_data["field"].ravel())


@pytest.mark.parametrize("name", FIELDS)
def test_gslib_rows_carry_their_places_in_rising_order(tmp_path, name):
    path = export(FIELDS[name], tmp_path / "a.gslib")
    table = read_columns(path, range(int(path.read_text().split("\n")[1])))
    assert_complete(FIELDS[name], table[:, :-1], table[:, -1])
    if name != "points":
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


@pytest.mark.parametrize("name", FIELDS)
def test_netcdf_raw_and_npy_keep_the_nodes_order(tmp_path, name):
    field = FIELDS[name]
    expected = field.transpose("z", "y", "x", "point", missing_dims="ignore").values
    np.testing.assert_array_equal(np.load(export(field, tmp_path / "a.npy")), expected)
    raw = np.fromfile(export(field, tmp_path / "a.any", format="raw", dtype="float32"), "<f4")
    np.testing.assert_array_equal(raw, expected.astype("f4").ravel())
    pytest.importorskip("netCDF4")
    xr.testing.assert_equal(xr.load_dataarray(export(field, tmp_path / "a.nc")), field)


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


@pytest.mark.parametrize("suffix", [".npy", ".vti", ".nc"])
def test_memory_is_bounded(tmp_path, monkeypatch, suffix):
    pytest.importorskip("netCDF4")
    monkeypatch.setattr(streaming, "BOX", 2**18)
    field = xr.DataArray(da.ones((16, 512, 512), chunks=(2, 256, 512)) + 1, dims=("z", "y", "x"))
    with dask.config.set(scheduler="synchronous"):
        export(field[:1, :2], tmp_path / f"warm{suffix}")
        tracemalloc.start()
        export(field, tmp_path / f"a{suffix}")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < field.nbytes / 4


@pytest.mark.parametrize("suffix", [".bin", ".nc", ".vtk", ".gslib"])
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


def test_refusals(tmp_path):
    huge = xr.DataArray(da.zeros((10**5,) * 3, chunks=10**4), dims=("z", "y", "x"))
    field = FIELDS["even"]
    for source, path, options, message in [
        (huge, "a.npy", {}, "GB free"),
        (field, "a.xyz", {}, "none of the extensions"),
        (field, "a.npy", {"variable": "feild"}, "Did you mean 'field'"),
        (field, "a.npy", {"dtype": "int8"}, "dtype"),
        (field.isel(x=[0, 2, 1]), "a.vtk", {}, "neither rises nor falls"),
        (field.values, "a.npy", {}, "no coordinates"),
    ]:
        with pytest.raises(DgrfError, match=message):
            export(source, tmp_path / path, **options)
    assert not list(tmp_path.iterdir())
