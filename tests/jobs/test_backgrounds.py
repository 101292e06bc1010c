from pathlib import Path

import dask.array as da
import numpy as np
import pytest

import dgrf
from dgrf import DgrfError, DgrfWarning
from dgrf.core.values import build, describe
from dgrf.transforms.profile import Profile

CUBE = "grid = {size = [4, 4, 4], spacing = 10}"


@pytest.fixture
def background(job):
    """What a job with this table, and next to no random part, gives."""

    def values(table, keys='columns = "vs"', domain=CUBE, as_mean=False):
        Path("vs.csv").write_text(table.replace("/", "\n"))
        given = f'{{path = "vs.csv"{", " * bool(keys)}{keys}}}'
        use = f'transform = {{kind = "perturbation", background = {given}}}'
        model = 'seed = 1\ndtype = "float64"\nmodel = {kind = "nugget", variance = 1e-18}'
        text = f"{model}\n{domain}\n" + (f"mean = {given}" if as_mean else use)
        return job(text).build().values.round(5)

    return values


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("z,vs/0,1/10,2/20,3/30,4", 'columns = "vs"', [1, 2, 3, 4]),
        ("z,vs/30,4/0,1", "", [1, 2, 3, 4]),
        ("vs,Depth (m)/1,0/4,30", 'columns = ["depth", "vs"]', [1, 2, 3, 4]),
        ("x,y,depth_m,vs/5,5,0,1/5,5,30,4", 'columns = "vs"', [1, 2, 3, 4]),
        ("0,1/30,4", "columns = 1, coords.z = 0", [1, 2, 3, 4]),
        ("z,vs/0,1/15,4/15,7/30,10", 'columns = "vs"', [1, 3, 8, 10]),
        ("z,vs/0,1/20,5", 'columns = "vs", interpolation = "layers"', [1, 1, 5, 5]),
        ("ztop,vs/0,1/5,2/25,3", 'columns = "vs"', [1, 2, 2, 3]),
        ("top_depth,vs/25,3/5,2/0,1", 'columns = "vs"', [1, 2, 2, 3]),
        ("elevation,vs/10,2/30,1", 'interpolation = "layers"', [2, 2, 1, 1]),
    ],
)
def test_a_table_with_a_coordinate_is_a_profile(background, table, keys, expected):
    layers = np.broadcast_to(np.reshape(expected, (4, 1, 1)), (4, 4, 4))
    np.testing.assert_array_equal(background(table, keys), layers)


@pytest.mark.slow
def test_profiles_as_a_mean_along_other_axes_and_on_other_domains(background):
    assert background("y,vs/0,1/30,4", as_mean=True)[0, :, 0].tolist() == [1, 2, 3, 4]
    assert background("x,vs/0,1/30,4")[0, 0].tolist() == [1, 2, 3, 4]
    table = "depth,vs/0,1/30,4"
    assert background(table, domain="grid = {size = 3, spacing = 15}").tolist() == [1, 2.5, 4]
    assert background(table, domain="points.coords = [[0, 0, 20], [9, 9, 5]]").tolist() == [3, 1.5]
    section = "grid = {size = [2, 2], spacing = 30}"
    assert background(table, 'coords.y = "depth"', section).tolist() == [[1, 1], [4, 4]]
    with pytest.raises(DgrfError, match=r'coords = {y = "depth"}'):
        background(table, domain=section)


def test_a_row_for_each_x_is_the_same_job_as_the_bare_array(job):
    Path("a.csv").write_text("x,v\n0,5\n1,6\n2,7\n")
    text = 'seed = 1\ngrid.size = [3, 2]\nmodel = {kind = "nugget", variance = 1}\nmean = '
    table, bare = (job(text + m).build() for m in ('{path = "a.csv", columns = "v"}', "[5, 6, 7]"))
    assert table.data.name == bare.data.name


def test_a_row_for_each_node_goes_where_its_coordinates_say(background):
    square = "grid.size = [2, 2]"
    assert background("x,y,vs/0,0,1/0,1,3/1,0,2/1,1,4", domain=square).tolist() == [[1, 2], [3, 4]]
    table = "x,y,vs/5,5,1/6,5,2/5,6,3/6,6,4"
    with pytest.warns(DgrfWarning, match="taken in their order"):
        assert background(table, domain=square).tolist() == [[1, 2], [3, 4]]
    assert background(table, 'columns = "vs", coords = []', square).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("z,vs/0,1/0.03,4", "runs from 0 to 0.03, but the domain's from 0 to 30"),
        ("top,vs/0,1/0.02,4", "runs from 0 to 0.02"),
        ("z,vs/0,1/-30,4", "runs from 0 to -30"),
        ("vs/1/2/3/4", "fits each of the axes z, y, x"),
    ],
)
def test_doubtful_tables_get_a_warning(background, table, message):
    with pytest.warns(DgrfWarning, match=message):
        background(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("z,vs/0,1/10,/30,4", "vs.csv, line 3, column 'vs' has no value"),
        ("z,vs/0,1/30,4/0,2/30,5", "Keep one profile"),
        ("x,z,vs/0,0,1/5,30,4", "Say which the profile follows"),
    ],
)
def test_faulty_tables_are_refused(background, table, message):
    with pytest.raises(DgrfError, match=message):
        background(table)


def test_a_blank_cell_in_a_spectrum_is_refused_by_its_line(job):
    Path("pk.csv").write_text("k,P\n0.1,\n1,0.2\n2,0.1\n")
    with pytest.raises(DgrfError, match=r"pk.csv, line 2, column 'P' has no value"):
        job(f'{CUBE}\nmodel = {{kind = "spectrum", f.path = "pk.csv"}}')


def test_a_code_in_an_array_gets_a_warning(job):
    np.save("mean.npy", np.r_[np.arange(63.0), -9999].reshape(4, 4, 4))
    with pytest.warns(DgrfWarning, match=r"-9999 at index \[3, 3, 3\]"):
        job(f'{CUBE}\nmean.path = "mean.npy"\nmodel = {{kind = "nugget", variance = 1}}')


def test_a_profile_is_exact_at_data_and_at_lazy_points_and_survives_a_store():
    profile = Profile([1, 5], [0, 0.3], "y", "layers")
    grid, points = dgrf.Grid((2, 3), 0.7), np.array([[0, 0.29], [0, 0.7 - 0.4]])
    assert profile.at(grid, points).tolist() == [1, 5]
    assert profile.on(dgrf.Points(da.from_array(points, 1))).compute().tolist() == [1, 5]
    assert build(describe(profile)) == profile


@pytest.mark.parametrize(
    ("table", "taken"), [("id,x,vs/1,0,7/2,10,8", "'id'"), ("0 0 7/10 0 8", "0")]
)
def test_one_of_several_columns_is_not_taken_silently(background, table, taken):
    with pytest.warns(DgrfWarning, match=rf"3 columns, of which \[{taken}\] are read"):
        background(table, "", "grid = {size = 2, spacing = 10}", as_mean=True)


def test_a_spectrum_from_a_wider_table_gets_a_warning(job):
    Path("pk.csv").write_text("bin,k,P\n1,0.1,5\n2,1,0.2\n3,2,0.1\n")
    model = f'{CUBE}\nmodel.kind = "spectrum"\nmodel.f.path = "pk.csv"'
    with pytest.warns(DgrfWarning, match=r"\['bin', 'k'\] are read"):
        job(model)
    job(f'{model}\nmodel.f.columns = ["k", "P"]')
