import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import dgrf
from dgrf import Data, DgrfError, Exponential, Grid, Layers
from dgrf.data.placement import in_cells
from dgrf.domains.corner_point import CornerPointGrid

MAP, MODEL = Grid((8, 6), 50, (1000, 2000)), Exponential((300, 200, 6))
J, I = np.mgrid[:6, :8]  # noqa: E741
TOP = 100 + 9.0 * I + J**2
BASE = TOP + 12 + 4 * I


def nodes(domain):
    return domain.block(domain.whole).points


@pytest.mark.parametrize("style", ["proportional", "top", "base"])
@pytest.mark.parametrize("sign", [1, -1])
def test_flat_layers_are_a_grid(style, sign):
    model = MODEL.replace(angles=(10, 5, 0))
    field = dgrf.simulate(model, Layers(MAP, 100 * sign, 120 * sign, 5, style), seed=1)
    grid = Grid((8, 6, 5), (50, 50, 4 * sign), (1000, 2000, 102 * sign))
    np.testing.assert_array_equal(field, dgrf.simulate(model, grid, seed=1))
    assert field.z.positive == ("down" if sign > 0 else "up")


@pytest.mark.slow
def test_each_style_places_its_cells():
    def column(style):
        field = dgrf.simulate(MODEL, Layers(MAP, TOP, BASE, 4, style), seed=1)
        return field.z.where(field.notnull())[:, 0, 1].values  # from 109 to 125, of at most 40

    np.testing.assert_allclose(column("proportional"), [111, 115, 119, 123])
    np.testing.assert_allclose(column("top"), [114, 124, np.nan, np.nan])
    np.testing.assert_allclose(column("base"), [np.nan, np.nan, 110, 120])


@pytest.mark.parametrize("angle", [0, 35])
def test_correlation_follows_the_layers(angle):
    layers = Layers(MAP.replace(angle=angle), TOP, BASE, 4)
    found = dgrf.krige(Exponential((300, 300, 6)), layers, Data(nodes(layers)[[48]], [1]), mean=0)
    np.testing.assert_allclose(found.estimate[1, 0], np.exp(-50 * I[0] / 300), atol=1e-6)
    step = (BASE - TOP).mean() / 4
    np.testing.assert_allclose(
        found.estimate[1:, 0, 0], np.exp(-np.arange(3) * step / 6), atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "fftma", "tiled"])
def test_wells_are_honoured_at_their_true_depths(method):
    layers = Layers(MAP.replace(angle=20), -TOP, -BASE, 4)
    data = Data(nodes(layers)[11::48], [1, -1, 2, 0])
    field = dgrf.simulate(MODEL, layers, data=data, method=method, seed=1)
    np.testing.assert_allclose(field[:, 1, 3], data.values, atol=1e-3)


def test_a_surface_is_interpolated_from_its_own_raster_and_may_have_gaps():
    x, y = np.arange(990.0, 1290, 20), np.arange(2300.0, 1900, -30)
    top = xr.DataArray(x[:, None] / 10 + y / 100, {"x": x, "y": y}, ("x", "y"))
    field = dgrf.simulate(MODEL, Layers(MAP, top, top + 10, 1), seed=1)[0]
    np.testing.assert_array_equal(field.notnull(), I < 6)
    np.testing.assert_allclose(field.z[:, :6], (field.y / 100 + field.x / 10 + 5)[:, :6])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MAP, TOP, 110, 4), "cross at"),
        ((MAP, TOP, TOP, 4), "equal or missing"),
        ((MAP, TOP.T, BASE, 4), r"shape \(8, 6\)"),
        ((Grid((4, 4, 4)), 0, 1, 4), "2-D grid"),
        ((MAP, TOP, BASE, 4, "tops"), "Did you mean 'top'"),
    ],
)
def test_bad_layers_are_refused(arguments, message):
    with pytest.raises(DgrfError, match=message):
        Layers(*arguments)


def faulted():
    """4 × 3 × 2 warped cells on leaning pillars, with a throw of 30 and one inactive cell."""
    corners = np.empty((2, 3, 4, 2, 2, 2, 3))
    for k, j, i, c, b, a in itertools.product(*map(range, corners.shape[:-1])):
        z = 1000 + 5 * (k + c) + 3 * (i + a) * (j + b) + 30 * (i >= 2)
        corners[k, j, i, c, b, a] = 100 * (i + a) + 0.2 * (z - 1000), 80 * (j + b), z
    return CornerPointGrid(corners.reshape(2, 3, 4, 8, 3), np.arange(24).reshape(2, 3, 4) != 5)


FAULTED = faulted()


@pytest.mark.slow
@given(st.integers(0, 23), st.tuples(*[st.floats(0.001, 0.999)] * 3))
def test_a_point_is_found_in_its_cell(cell, shares):
    weights = np.einsum("k,j,i", *([1 - u, u] for u in shares)).ravel()
    point = weights @ FAULTED.corners.reshape(24, 8, 3)[cell]
    assert FAULTED.cells_of(point[None]) == (-1 if cell == 5 else cell)


def test_logs_are_averaged_into_their_cells_once():
    places = nodes(FAULTED)[[2, 2, 2, 7, 5, 0]] + np.outer([-1, 0, 1, 0, 0, -99], [0, 0, 1])
    logs = Data(places, {"a": [1, 2, 6, 4, 9, 9], "b": [0, 2, 2, np.nan, 9, 9]}, 0.3)
    with pytest.warns(dgrf.DgrfWarning, match=r"Left out 2 of 6 data .* such as \(151.85, 120, "):
        cells = in_cells(logs, FAULTED, coded=["b"])
    np.testing.assert_array_equal(cells.points, nodes(FAULTED)[[2, 7]])
    np.testing.assert_array_equal(list(cells.values.values()), [[3, 4], [2, np.nan]])
    np.testing.assert_allclose(cells.error_variance["a"], [0.1, 0.3])
    assert in_cells(cells, FAULTED, coded=["b"]) == cells
    with pytest.raises(DgrfError, match=r"No datum lies in an active cell.*wrong sign"):
        in_cells(logs.replace(points=places * [1, 1, -1]), FAULTED)


def test_an_interval_counts_in_its_cells_mean_and_alone_stays_one():
    logs = Data(nodes(FAULTED)[[2, 2, 7]], [4, np.nan, np.nan], lower=0, upper=2)
    cells = in_cells(logs, FAULTED)
    np.testing.assert_array_equal([cells.values, cells.upper], [[2.5, np.nan], [np.nan, 2]])


def test_correlation_crosses_a_fault_and_inactive_cells_are_nan():
    found = dgrf.krige(Exponential((300, 300, 2)), FAULTED, Data(nodes(FAULTED)[[1]], [1]), mean=0)
    before, _, across, _ = found.estimate.values[0, 0]
    assert before == pytest.approx(across) == pytest.approx(np.exp(-1 / 3), abs=0.005)
    np.testing.assert_array_equal(found.estimate.notnull(), FAULTED.flags)


@pytest.mark.slow
def test_a_grdecl_file_gives_the_cells_of_xtgeo(tmp_path):
    xtgeo = pytest.importorskip("xtgeo")
    box = xtgeo.create_box_grid((4, 3, 2), (10, 20, 1000), increment=(50, 30, 2), rotation=25)
    box.to_file(tmp_path / "box.grdecl", "grdecl")
    grid = dgrf.read_grid(tmp_path / "box.grdecl")
    same = Grid((4, 3, 2), (50, 30, 2), nodes(grid)[0], angle=25)
    np.testing.assert_allclose(nodes(grid), nodes(same), atol=0.01)
    data, model = Data(nodes(grid)[[5]], [1]), Exponential((200, 40, 5), angles=70)
    found, wanted = (dgrf.krige(model, domain, data, mean=0).estimate for domain in (grid, same))
    np.testing.assert_allclose(found, wanted, atol=1e-3)
    (tmp_path / "bad.EGRID").write_text("no grid")
    with pytest.raises(DgrfError, match="Cannot read a corner-point grid"):
        dgrf.read_grid(tmp_path / "bad.EGRID")


def test_a_mean_from_other_layers_with_the_same_corners_is_refused():
    mean = dgrf.simulate(MODEL, Layers(MAP, TOP, BASE, 3), seed=1)
    dome = TOP - 20.0 * (np.hypot(I - 4, J - 3) < 2)
    with pytest.raises(DgrfError, match="z differs"):
        dgrf.simulate(MODEL, Layers(MAP, dome, BASE, 3), mean=mean, seed=1)
    with pytest.raises(DgrfError, match="z runs from"):
        dgrf.simulate(MODEL, Grid((8, 6, 3), 50, (1000, 2000, 0)), mean=mean, seed=1)
