import dask.array as da
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize

import dgrf
from dgrf import DgrfError
from dgrf.cli.selection import chosen_nodes
from dgrf.plotting.drawing import style
from dgrf.plotting.marks import find_wells, marks_for
from dgrf.plotting.panels import panels_of
from dgrf.plotting.pictures import Look, save_slices, slices_figure

WELL = dgrf.Data([[20, 6, 0], [20, 6, 2], [20.4, 6.2, 4], [70, 14, 2]], [1, 2, 3, 4])


def field(**axes):
    values = np.random.default_rng(0).normal(size=[len(axis) for axis in axes.values()])
    return xr.DataArray(values, axes, tuple(axes), "field")


BOX = field(z=np.arange(0.0, 10, 2), y=np.arange(18.0, -1, -2), x=np.arange(0.0, 80, 10))


def plots(array, data=None, **options):
    with style():
        figure = slices_figure(array.to_dataset(), data, **options)
    return [plot for plot in figure.axes if plot.get_label() != "<colorbar>"]


@pytest.mark.slow
def test_slices_are_to_scale_and_pass_through_the_data():
    drawn = plots(BOX, WELL)
    assert [plot.get_title() for plot in drawn] == ["z = 2", "y = 6", "x = 20"]
    assert [plot.get_aspect() for plot in drawn] == [1, 1, 1]
    assert drawn[0].get_ylim() == (-1, 19)
    mesh, _, dots = drawn[1].collections
    np.testing.assert_array_equal(mesh.get_array(), BOX.sel(y=6))
    assert dots.get_offsets().tolist() == [[20, 0], [20, 2], [20.4, 4]]
    assert dots.get_array().tolist() == [1, 2, 3]
    assert dots.norm is mesh.norm


def test_a_chosen_slice_shows_only_its_own_data():
    (plot,) = plots(BOX, WELL, isel=chosen_nodes(BOX.to_dataset(), [], ["y=6.4"]))
    assert plot.get_title() == "y = 6"
    assert plot.collections[-1].get_array().tolist() == [1, 2, 3]


def test_a_sliver_is_stretched_and_says_so():
    (plot,) = plots(field(y=np.arange(5.0), x=np.arange(0.0, 2000, 100)))
    assert (plot.get_title(), plot.get_aspect()) == ("y scaled ×100", 100)


def test_data_are_not_coloured_as_a_variance():
    assert marks_for("estimate", WELL, False).values is not None
    assert marks_for("variance", WELL, True).values is None


def test_a_huge_field_is_read_within_the_budget():
    read = []

    def block(block_id=None):
        read.append(block_id)
        return np.zeros((8, 8, 8))

    array = da.map_blocks(block, chunks=((8,) * 20,) * 3, meta=np.empty((0, 0, 0)))
    panels = panels_of(xr.DataArray(array, dict.fromkeys("zyx", np.arange(160))), None, 9 * 8**3)
    assert [panel.array.shape for panel in panels] == [(24, 24)] * 3
    assert panels[0].title == "z = 80, central part"
    assert len(read) == 27


@pytest.mark.slow
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_points_of_an_ensemble_with_awkward_names(tmp_path, ndim):
    places = np.random.default_rng(0).uniform(size=(50, ndim))
    coords = {name: ("point", column) for name, column in zip("xyz", places.T, strict=False)}
    array = xr.DataArray(np.ones((2, 50)), coords, ("realization", "point"), "$\\frac{$")
    array = array.chunk(point=20).assign_coords(x=array.x.variable.chunk(7))
    save_slices(array, tmp_path / "a.png", dgrf.Data(places[:3], [1, 2, 3]))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_depth_increases_downwards():
    def inverted(array, **look):
        return [plot.yaxis_inverted() for plot in plots(array, look=Look(**look))]

    assert inverted(BOX) == inverted(BOX.rename(z="depth")) == [False, True, True]
    assert not any(inverted(BOX.assign_coords(z=-BOX.z)) + inverted(BOX.rename(z="elevation")))
    assert not any(inverted(BOX, down="none"))
    assert inverted(BOX[0], down="y") == [True]


@pytest.mark.slow
def test_colours_suit_the_values():
    def mesh(array, **look):
        return plots(array, look=Look(**look))[0].collections[0]

    skewed, facies = np.exp(2 * BOX), xr.where(BOX > 0, 50.0, 1.0).where(BOX > -1).rename("field")
    assert type(mesh(skewed).norm) is type(mesh(BOX + 9, scale="log").norm) is LogNorm
    assert type(mesh(BOX + 9).norm) is type(mesh(skewed, scale="linear").norm) is Normalize
    assert (mesh(facies).cmap.N, mesh(facies).norm([1, 50]).tolist()) == (2, [0, 1])
    with pytest.raises(DgrfError, match="too many to draw as classes"):
        mesh(BOX, scale="classes")
    with pytest.raises(DgrfError, match="above 0"):
        mesh(-skewed, scale="log")


@pytest.mark.slow
def test_wells_are_found_and_scattered_samples_are_not():
    rng, depths = np.random.default_rng(0), np.arange(6.0)
    slanted = np.c_[30 + depths**2 / 9, np.full(6, 6), depths]
    upright = np.c_[np.full((6, 2), 60), depths[[3, 0, 5, 1, 4, 2]]]
    level = np.c_[depths, np.zeros((6, 2))]
    points = np.r_[rng.uniform(0, 80, (200, 3)), slanted, level, upright]
    order, wells = find_wells(points)
    found = [points[order][wells == well].tolist() for well in np.unique(wells[wells >= 0])]
    assert found == [slanted.tolist(), sorted(upright.tolist())]
    section = plots(BOX, dgrf.Data(slanted, depths))[1]
    path, _, strip = (c for c in section.collections if isinstance(c, LineCollection))
    np.testing.assert_array_equal(path.get_segments()[0], slanted[:, ::2])
    assert (len(strip.get_segments()), strip.norm) == (10, section.collections[0].norm)


@pytest.mark.slow
def test_rotated_layers_are_drawn_at_their_places():
    layer, row, column = np.indices((4, 5, 7))
    x, y, z = 8 * column - 6 * row, 6 * column + 8 * row, 100 + 2 * layer + column
    plan, dims = ("row", "column"), ("layer", "row", "column")
    coords = {"x": (plan, x[0]), "y": (plan, y[0]), "z": (dims, z)}
    array = xr.DataArray(z + 0.5, coords, dims, "field").chunk(3)
    data = dgrf.Data([[x[0, 1, 5], y[0, 1, 5], z[3, 1, 5]], [900, 0, 100]], [1, 2])
    drawn = plots(array, data)
    assert [plot.get_title() for plot in drawn] == ["layer = 3", "row = 1", "column = 5"]
    assert [plot.get_xlabel() for plot in drawn] == ["x", "distance", "distance"]
    for plot, across, up in (drawn[0], x[0], y[0]), (drawn[1], 10 * column[:, 1], z[:, 1]):
        corners = plot.collections[0].get_coordinates()
        centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
        np.testing.assert_allclose(centres, np.stack([across, up], -1), atol=1e-9)
    np.testing.assert_allclose(drawn[1].collections[-1].get_offsets(), [[50, 111]])
    (other,) = plots(array, data, isel={"row": 2})
    assert not len(other.collections[-1].get_offsets())
    (log,) = plots(array.rename(x="xc", y="yc", row="j", column="i"), isel={"j": 0, "i": 2})
    assert log.lines[0].get_xdata().tolist() == z[:, 0, 2].tolist()


def test_refusals(tmp_path):
    with pytest.raises(DgrfError, match="Unknown picture format"):
        save_slices(BOX, tmp_path / "a.zarr")
    with pytest.raises(DgrfError, match="no extent left"):
        save_slices(BOX, tmp_path / "a.png", isel={"x": 0, "y": 0, "z": 0})
    assert not list(tmp_path.iterdir())
