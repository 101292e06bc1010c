import numpy as np
import pytest

import dgrf
from dgrf import DgrfWarning

# 3 by 2 by 2 cells on pillars that lean east, with a gap of 30 between the layers.
COORD = [(x, y, 1000, x + 100, y, 1100) for y in (0, 100, 200) for x in (0, 100, 200, 300)]
ZCORN = np.repeat([1000, 1010, 1040, 1050], 24)


def egrid(path, **more):
    resfo = pytest.importorskip("resfo")
    keywords = {name: np.array(values) for name, values in more.items()} | {
        "GRIDHEAD": np.array([1, 3, 2, 2], "i4"),
        "COORD": np.ravel(COORD).astype("f4"),
        "ZCORN": ZCORN.astype("f4"),
    }
    resfo.write(path / "A.EGRID", [(name.ljust(8), values) for name, values in keywords.items()])
    return dgrf.read_grid(path / "A.EGRID")


def test_a_grid_keeps_its_feet_and_the_gaps_between_its_layers(tmp_path):
    grid = egrid(tmp_path, GRIDUNIT=[b"FEET    ", b"        "])
    assert grid.corners[0, 1, 2, [0, 7]].tolist() == [[200, 100, 1000], [310, 200, 1010]]
    well = np.array([[90.0, 50, z] for z in (1005, 1025, 1045)])
    assert grid.cells_of(well).tolist() == [0, -1, 6]


def test_a_map_in_another_unit_is_announced(tmp_path):
    units = {"GRIDUNIT": [b"FEET    "], "MAPUNITS": [b"METRES  "]}
    with pytest.warns(DgrfWarning, match="x and y in METRES, but depths in FEET"):
        grid = egrid(tmp_path, MAPAXES=[9.0, 7, 5, 7, 5, 9], **units)
    np.testing.assert_allclose(grid.corners[0, 0, 0, 1], [5, 37.48, 1000])
