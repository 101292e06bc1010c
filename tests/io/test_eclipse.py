import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import DgrfError, DgrfWarning
from dgrf.domains.corner_point import CornerPointGrid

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


def grdecl(path, text):
    pillars = " ".join(map(str, np.ravel(COORD)))
    depths = "24*1D3 24*1010 -- top/base\n24*1040 24*1050"
    text += f"\nSPECGRID\n3 2 2 1 F /\nCOORD\n{pillars} /\nZCORN\n{depths}/ it's done\n"
    (path / "a.grdecl").write_bytes(text.encode("latin1"))
    return dgrf.read_grid(path / "a.grdecl")


@pytest.mark.parametrize(
    "text",
    [
        "INCLUDE\n 'more/flags.inc' /",
        "  ACTNUM\n2*0 10*1 /",
        "-- Snøhvit\nactnum -- flags\r\n2*0 10*1/",
        "ACTNUM 2*0 10*1 /\nSKIP\nACTNUM\n12*1 /\nENDSKIP\nCOPY\nACTNUM FLUXNUM /\n/",
    ],
)
def test_no_keyword_of_a_grdecl_file_is_passed_over(tmp_path, text):
    (tmp_path / "more").mkdir()
    (tmp_path / "more/flags.inc").write_text("ACTNUM\n0 0 10*1 /")
    grid = grdecl(tmp_path, "GRIDUNIT\n'FEET' /\n MAPAXES\n5 8 5 7 6 7 /\n" + text)
    assert grid.flags.ravel().tolist() == [False] * 2 + [True] * 10
    assert grid.corners[0, 1, 2, 7].tolist() == [315, 207, 1010]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("EQUALS\nPORO 0.2 /\n'ACTNUM' 0 1 2 1 1 1 1 /\n/", "changes its grid with EQUALS"),
        ("INCLUDE\n'lost.inc' /", "'lost.inc', which does not exist"),
        ("INCLUDE\na.grdecl /", "includes itself"),
        ("ACTNUM\n11*1 /", "11 values of ACTNUM, but needs 12"),
        ("ACTNUM\n12* /", "ACTNUM must hold only numbers"),
    ],
)
def test_grdecl_refusals(tmp_path, text, message):
    with pytest.raises(DgrfError, match=message):
        grdecl(tmp_path, text)


def exported(field, path):
    text = dgrf.export(field, path / "p.grdecl", overwrite=True).read_text()
    return np.array(text.split()[-13:-1], "f4").reshape(2, 2, 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_export_keeps_the_order_of_a_grids_layers(tmp_path, sign):
    grid = grdecl(tmp_path, "")
    grid = CornerPointGrid(grid.corners * [1, 1, sign], grid.flags)
    field = dgrf.simulate(dgrf.Exponential(100), grid, seed=1)
    for given in field, field[::-1]:
        np.testing.assert_array_equal(exported(given, tmp_path), field)


def test_cells_without_coordinates_are_ordered_by_their_dimensions_names(tmp_path):
    field = xr.DataArray(np.arange(12).reshape(2, 2, 3), dims=("layer", "row", "column"))
    np.testing.assert_array_equal(exported(field.T, tmp_path), field)
