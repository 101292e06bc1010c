import dask.array as da
import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import DgrfError
from dgrf.cli.selection import chosen_nodes
from dgrf.plotting.drawing import style
from dgrf.plotting.panels import marks_for, panels_of
from dgrf.plotting.pictures import save_slices, slices_figure

WELL = dgrf.Data([[20, 6, 0], [20, 6, 2], [20.4, 6.2, 4], [70, 14, 2]], [1, 2, 3, 4])


def field(**axes):
    values = np.random.default_rng(0).normal(size=[len(axis) for axis in axes.values()])
    return xr.DataArray(values, axes, tuple(axes), "field")


BOX = field(z=np.arange(0.0, 10, 2), y=np.arange(18.0, -1, -2), x=np.arange(0.0, 80, 10))


def plots(array, data=None, **options):
    with style():
        figure = slices_figure(array.to_dataset(), data, **options)
    return [plot for plot in figure.axes if plot.get_label() != "<colorbar>"]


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


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_points_of_an_ensemble_with_awkward_names(tmp_path, ndim):
    places = np.random.default_rng(0).uniform(size=(50, ndim))
    coords = {name: ("point", column) for name, column in zip("xyz", places.T, strict=False)}
    array = xr.DataArray(np.ones((2, 50)), coords, ("realization", "point"), "$\\frac{$")
    array = array.chunk(point=20).assign_coords(x=array.x.variable.chunk(7))
    save_slices(array, tmp_path / "a.png", dgrf.Data(places[:3], [1, 2, 3]))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_refusals(tmp_path):
    with pytest.raises(DgrfError, match="Unknown picture format"):
        save_slices(BOX, tmp_path / "a.zarr")
    with pytest.raises(DgrfError, match="no extent left"):
        save_slices(BOX, tmp_path / "a.png", isel={"x": 0, "y": 0, "z": 0})
    assert not list(tmp_path.iterdir())
