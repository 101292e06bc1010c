import dask.array as da
import numpy as np
import pytest

from dgrf import DgrfError, Grid, Points


def test_arguments_are_xyz_and_arrays_zyx():
    grid = Grid((4, 3, 2), spacing=(1, -2, 0.5), origin=10)
    assert (grid.shape, grid.dims) == ((2, 3, 4), ("z", "y", "x"))
    np.testing.assert_array_equal(grid.axes[1].coordinates, [10, 8, 6])
    np.testing.assert_array_equal(grid.bounds, [[10, 6, 10], [13, 10, 10.5]])


def test_from_coords_sees_through_round_off_but_not_through_stretching():
    even = np.linspace(5757030, 5757040, 101)[::-1]
    grid = Grid.from_coords(x=even, y=[0, 1, 2.001])
    assert [axis.even for axis in grid.axes] == [True, False]
    np.testing.assert_array_equal(grid.axes[0].coordinates, even)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Grid((4, 0)), "size must be a whole number.*0"),
        (lambda: Grid(2.5), "2.5"),
        (lambda: Grid((2, 2, 2, 2)), "1 to 3"),
        (lambda: Grid((4, 4), spacing=(1, 1, 1)), "3 values.*has 2"),
        (lambda: Grid(4, spacing=0), "spacing 0"),
        (lambda: Grid(4, origin=np.nan), "origin.*nan"),
        (lambda: Grid.from_coords([0, 2, 1]), "1 follows 2"),
        (lambda: Grid.from_coords([0, 0]), "strictly"),
        (lambda: Grid.from_coords([0, 1], z=[0, 1]), "missing"),
        (lambda: Points(np.zeros((2, 9))), "Transpose"),
        (lambda: Points([[0, np.inf]]), r"inf at index \[0, 1\]"),
        (lambda: Points(da.arange(5)[da.arange(5) > 1]), "compute_chunk_sizes"),
    ],
)
def test_bad_domains_are_named(make, message):
    with pytest.raises(DgrfError, match=message):
        make()
