"""Points and meshes."""

from pathlib import Path

import numpy as np
import pytest

import dgrf
from dgrf import DgrfError
from dgrf.io import arrays

MODEL = '[model]\nkind = "exponential"\nlength = 2\n'
NODES = np.array([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0], [5, 1, 0]], float)
CELLS = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2], [0, 1, 2]])]
CENTRES = [[1, 1], [3, 1], [4 / 3, 2 / 3]]


def field_at(points, **options):
    return dgrf.simulate(dgrf.Exponential(2), dgrf.Points(points), seed=1, **options).values


@pytest.fixture
def meshio():
    meshio = pytest.importorskip("meshio")
    meshio.write("in.vtu", meshio.Mesh(NODES, CELLS, point_data={"own": np.arange(5.0)}))
    return meshio


@pytest.mark.parametrize(
    "keys",
    [
        'path = "points.csv"\ncoords = ["east", "north"]',
        'path = "points.npy"\ncoords = [0, 1]',
        f"coords = {NODES[:, :2].tolist()}",
    ],
)
def test_points(job, keys):
    np.save("points.npy", NODES)
    np.savetxt("points.csv", NODES, delimiter=",", header="East,North,Up", comments="")
    built = job(f"seed = 1\n{MODEL}[points]\n{keys}").build()
    np.testing.assert_array_equal(built, field_at(NODES[:, :2]))


@pytest.mark.slow
@pytest.mark.parametrize("order", "CF")
def test_a_large_npy_file_is_read_in_blocks(job, run, monkeypatch, order):
    monkeypatch.setattr(arrays, "_LARGEST_LOADED", 1000)
    monkeypatch.setattr(arrays, "_BLOCK_VALUES", 300)
    points = np.random.default_rng(0).uniform(0, 20, (450, 3)).astype("f4", order)
    np.save("points.npy", points)
    assert arrays.read_npy(Path("points.npy")).chunksize == (100, 3)
    loaded = job(f'seed = 1\nchunks = 200\n{MODEL}[points]\npath = "points.npy"')
    assert loaded.build().z.chunks
    stored = run(loaded)
    np.testing.assert_allclose(stored.field, field_at(points), atol=2e-4)
    np.testing.assert_array_equal(stored.z, points[:, 2])


def test_a_large_npy_file_is_found_from_another_working_folder(job, monkeypatch):
    monkeypatch.setattr(arrays, "_LARGEST_LOADED", 0)
    Path("other").mkdir()
    np.save("points.npy", NODES)
    np.save("other/points.npy", NODES + 1)
    built = job(f'seed = 1\n{MODEL}[points]\npath = "points.npy"').build()
    monkeypatch.chdir("other")  # as a worker's may be
    np.testing.assert_allclose(built, field_at(NODES), atol=2e-4)


def test_a_large_column_is_a_grid_with_x_fastest(job, monkeypatch):
    monkeypatch.setattr(arrays, "_LARGEST_LOADED", 0)
    monkeypatch.setattr(arrays, "_BLOCK_VALUES", 7)
    np.save("mean.npy", np.arange(60.0))
    text = f"seed = 1\n{MODEL}[grid]\nsize = [5, 4, 3]"
    added = job(f'mean.path = "mean.npy"\n{text}').build() - job(text).build()
    np.testing.assert_allclose(added, np.arange(60).reshape(3, 4, 5), atol=2e-4)


def test_a_pickled_or_cut_npy_file_is_refused(job):
    np.save("pickled.npy", np.array([{}], object))
    np.save("cut.npy", NODES)
    Path("cut.npy").write_bytes(Path("cut.npy").read_bytes()[:-9])
    for name in "pickled", "cut":
        with pytest.raises(DgrfError, match=r"not a whole \.npy array"):
            job(f'{MODEL}[points]\npath = "{name}.npy"')


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out.vtu", "out.vtk"])
def test_realisations_go_back_onto_the_nodes_beside_the_meshs_own_data(job, run, meshio, output):
    run(job(f'seed = 1\nrealizations = 2\n{MODEL}[mesh]\npath = "in.vtu"\noutput = "{output}"'))
    mesh = meshio.read(output)
    expected = field_at(NODES[:, :2], realizations=2)[1]
    np.testing.assert_array_equal(mesh.point_data["field_realization_1"], expected)
    np.testing.assert_array_equal(mesh.point_data["own"], np.arange(5))
    np.testing.assert_array_equal(mesh.points, NODES)


@pytest.mark.slow
def test_each_cell_gets_the_value_at_its_centre(job, run, meshio):
    run(job(f'seed = 1\n{MODEL}[mesh]\npath = "in.vtu"\nat = "cells"\noutput = "out.vtu"'))
    quads, triangles = meshio.read("out.vtu").cell_data["field"]
    assert (len(quads), len(triangles)) == (1, 2)
    np.testing.assert_allclose(np.r_[quads, triangles], field_at(CENTRES), atol=2e-4)


PART = "*Node\n1,0,0\n2,1,0\n3,0,1\n*Element, type=CPS3\n1,1,2,3\n"
STRIP = (
    "# vtk DataFile Version 5.1\nstrip\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 float\n"
    "0 0 0 1 0 0 0 1 0 1 1 0\nCELLS 3 7\nOFFSETS vtktypeint64\n0 4 7\n"
    "CONNECTIVITY vtktypeint64\n0 1 2 3 0 1 2\nCELL_TYPES 2\n6 5\n"
)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.inp", PART + PART, "only the last is read"),
        ("a.inp", PART + "*Instance, name=A-1, part=A\n100., 0., 0.\n*End Instance\n", "unmoved"),
        ("a.vtk", STRIP, "cells of VTK type 6"),
    ],
    ids=["parts", "instance", "strip"],
)
def test_what_meshio_leaves_out_gets_a_warning(job, meshio, name, text, message):
    Path(name).write_text(text)
    with pytest.warns(dgrf.DgrfWarning, match=message):
        job(f'{MODEL}[mesh]\npath = "{name}"')


def test_a_flat_mesh_can_be_a_plane_of_a_volume(job, meshio):
    built = job(f'seed = 1\n{MODEL}[mesh]\npath = "in.vtu"\naxes = ["x", "z", "y"]').build()
    np.testing.assert_array_equal(built, field_at(NODES[:, [0, 2, 1]]))


def test_the_hdf5_file_beside_an_xdmf_input_is_never_an_output(job, meshio):
    Path("in.vtu").rename("in.xdmf")  # a true one would need h5py
    Path("in.h5").write_text("the arrays")
    with pytest.raises(DgrfError, match=r"in\.h5, an input of this job"):
        job(f'{MODEL}[mesh]\npath = "in.xdmf"\nformat = "vtu"\noutput = "in.xmf"')


def test_a_variables_name_cannot_break_the_mesh_file(job, run, meshio):
    model = "".join(MODEL.replace("model", f"model.models.'{n}'") for n in ('a "<b>', "own"))
    run(job(f'{model}[mesh]\npath = "in.vtu"\noutput = "out.vtu"'))
    assert set(meshio.read("out.vtu").point_data) == {"a___b_", "own", "own_dgrf"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('path = "broken.vtu"', "cannot be read as a mesh"),
        ('path = "broken.what"', "cannot be read as a mesh"),
        ('path = "in.vtu"\noutput = "out.stl"', "Unknown mesh format"),
        ('path = "in.vtu"\noutput = "in.vtu"', "an input of this job"),
        ('path = "in.vtu"\nat = "cell"', "Did you mean 'cells'"),
    ],
)
def test_faults_are_named(job, meshio, capsys, keys, message):
    for name in "broken.vtu", "broken.what":
        Path(name).write_text("<VTKFile")
    with pytest.raises(DgrfError, match=message):
        job(f"{MODEL}[mesh]\n{keys}").build()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("given", ['"map.csv"', '{path = "map.csv", columns = "value"}'])
def test_a_table_as_a_surface_or_a_mask_goes_where_its_coordinates_say(job, given):
    Path("map.csv").write_text("x,y,value\n5,6,2\n6,6,4\n5,5,0\n6,5,6\n")
    grid = "grid = {size = [2, 2], origin = 5}"
    layers = job(f"{grid}\nlayers = {{top = {given}, base = 10, count = 1}}\n{MODEL}").build()
    assert layers.z.values.tolist() == [[[5, 8], [6, 7]]]
    kept = job(f"{grid}\nmask = {given}\n{MODEL}").build().notnull()
    assert kept.values.tolist() == [[False, True], [True, True]]


def test_a_mask_may_be_a_file_of_flags(job):
    np.save("flags.npy", flags := np.array([[False, True], [True, True]]))
    kept = job(f'grid.size = [2, 2]\nmask = "flags.npy"\n{MODEL}').build().notnull()
    assert (kept.values == flags).all()
