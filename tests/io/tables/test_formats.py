import numpy as np
import pandas as pd
import pytest

from dgrf import Data, DgrfError, DgrfWarning, read_data

EXPECTED = Data([[1.5, 2], [3, 4]], [1.234, 6])
LAS = """~Version
VERS. 2.0 :
WRAP. {wrap} :
~Well
NULL. -999.25 :
XCOORD.m {x} :
YCOORD.m {y} :
~Curve
DEPT.{unit} :
GR.API :
RHOB.g/cm3 :
~A
{rows}
"""


def las(path, rows="10 50 2.1\n11 -999.25 2.2", wrap="NO", x=500, y=600, unit="M"):
    pytest.importorskip("lasio")
    path.write_text(LAS.format(rows=rows, wrap=wrap, x=x, y=y, unit=unit))
    return path


@pytest.mark.parametrize("start", ["Samples\n3\n", "\n3 2 1 1\n", "2024\n 3\n"])
def test_gslib(tmp_path, start):
    (tmp_path / "a.dat").write_text(start + "X location\nY\nNa ppm\n1.5 2 1.234\n3\t4  6\n")
    assert read_data(tmp_path / "a.dat", ["x location", "y"], "Na") == EXPECTED
    assert read_data(tmp_path / "a.dat", [0, 1], 2) == EXPECTED


def test_a_plain_table_is_not_taken_for_gslib(tmp_path):
    (tmp_path / "a.dat").write_text("x v\n1 5\n# remark\n2 6\n")
    assert read_data(tmp_path / "a.dat", "x", "v") == Data([1, 2], [5, 6])


@pytest.mark.parametrize(
    "form", [{}, {"wrap": "YES", "rows": "10\n50 2.1\n11\n-999.25\n2.2"}], ids=["plain", "wrapped"]
)
def test_las_takes_its_position_from_the_header_or_an_argument(tmp_path, form):
    path = las(tmp_path / "a.las", **form)
    data = read_data(path, values=["gr", "RHOB"])
    assert data == Data([[500, 600, 10], [500, 600, 11]], {"gr": [50, np.nan], "RHOB": [2.1, 2.2]})
    assert read_data(path, ["xcoord", "dept"], "RHOB").points[1].tolist() == [500, 11]
    assert read_data(path, values="RHOB", position=(1, 2)).points[1].tolist() == [1, 2, 11]
    assert read_data(path, "DEPT", "RHOB").ndim == 1


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"x": 0, "y": 0}, "Give position="),
        ({"x": -999.25}, "Give position="),
        ({"rows": "10 50\n11 60 2.2 7"}, "line 13 has 2 fields"),
        ({"rows": "10\n50\n11\n60 2.2\n12\n1 2", "wrap": "YES"}, "line 16 has 2 fields"),
    ],
)
def test_las_refusals(tmp_path, form, message):
    with pytest.raises(DgrfError, match=message):
        read_data(las(tmp_path / "a.las", **form), values="RHOB")


def test_a_vertical_depth_that_is_not_used_is_announced(tmp_path):
    path = las(tmp_path / "a.las", rows="10 8 2.1")
    path.write_text(path.read_text().replace("GR.API", "TVDSS.M"))
    with pytest.warns(DgrfWarning, match="first curve, 'DEPT', but it also has 'TVDSS'"):
        read_data(path, values="RHOB")
    assert read_data(path, ["xcoord", "ycoord", "tvdss"], "RHOB").points[0, 2] == 8


@pytest.mark.parametrize("null", ["NULL.-1 :", "NULL. -1 :\nNULL. -1 :"])
def test_a_null_without_a_space_or_given_twice(tmp_path, null):
    path = las(tmp_path / "a.las", rows="10 50 2.1\n11 -1 2.2")
    path.write_text(path.read_text().replace("NULL. -999.25 :", null))
    assert np.isnan(read_data(path, values=["GR", "RHOB"]).values["GR"][1])


def test_wells_in_other_units_are_announced(tmp_path):
    paths = [las(tmp_path / "a.las"), las(tmp_path / "b.las", unit="FT", x=7)]
    with pytest.warns(DgrfWarning, match="has 'FT', but an earlier file 'M'"):
        assert read_data(paths, values="RHOB").points[:, 0].tolist() == [500, 500, 7, 7]


@pytest.mark.parametrize(
    ("old", "new"), [("DEPT.", "DEPT.FT"), ("COORD.m", "COORD.FT"), ("NULL", "STRT.FT 10 :\nNULL")]
)
def test_feet_are_announced_wherever_a_well_states_them(tmp_path, old, new):
    paths = [las(tmp_path / f"{i}.las", unit=unit) for i, unit in enumerate(["", "M", ""])]
    paths[2].write_text(paths[2].read_text().replace(old, new))
    with pytest.warns(DgrfWarning, match="2.las: .* has 'FT', but an earlier file '[Mm]'"):
        read_data(paths, values="RHOB")


@pytest.mark.slow
def test_excel(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes", 2024])
    sheet = book.create_sheet("Samples")
    for row in ["Title"], [], ["X", "Y ", "V"], ["m", "m"], ["1,5", 2, 1.234], [], [3, "4", 6]:
        sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert read_data(path, ["x", "y"], "v") == EXPECTED
    assert read_data(path, [0, 1], 2, sheet="samples") == EXPECTED
    assert read_data(path, [0, 1], 2, sheet=1) == EXPECTED
    with pytest.raises(DgrfError, match="choose one with sheet="):
        read_data(path, [0, 1], 2)
    sheet["C7"] = True
    book.save(path)
    with pytest.raises(DgrfError, match="sheet 'Samples', row 7, column 'V'"):
        read_data(path, ["x", "y"], "v")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(DgrfError, match="not a readable"):
        read_data(path, [0, 1], 2)


def test_a_dataframe():
    frame = pd.DataFrame({"X": ["1,5", "3"], "y": pd.array([2, 4]), "v": [1.234, 6]})
    assert read_data(frame.set_index("y"), ["x", "y"], "v") == EXPECTED
    assert read_data(frame, [0, 1], 2) == EXPECTED
    with pytest.raises(DgrfError, match="row 0, column 'v'"):
        read_data(frame.assign(v=pd.Timestamp("2024-01-01")), "x", "v")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["yellowstone_samples.dat", "yellowstone_truth.dat"])
def test_yellowstone(public_data, name):
    table = np.loadtxt(public_data / name)
    assert read_data(public_data / name, [0, 1], 2) == Data(table[:, :2], table[:, 2])


def test_vertical_wells(public_data):
    frame = pd.read_csv(public_data / "vertical_wells.csv", dtype=str).astype(float)
    data = read_data(public_data / "vertical_wells.csv", ["x", "y", "z"], "var")
    assert data == Data(frame[["X", "Y", "Z"]], frame["Var"])


@pytest.mark.slow
def test_volve(public_data):
    with pytest.warns(DgrfWarning):
        data = read_data(public_data / "volve_15_9-19.csv", "DEPTH", ["DT", "DTS", "RHOB"])
    logs = np.array([1 / data.values["DT"], 1 / data.values["DTS"], data.values["RHOB"]])
    logs = logs[:, ~np.isnan(logs).any(axis=0)]
    assert logs.shape[1] == 3902
    correlations = np.corrcoef(logs)[np.triu_indices(3, 1)]
    np.testing.assert_allclose(correlations, [0.888, 0.495, 0.244], atol=5e-4)


@pytest.mark.slow
def test_scorpio(public_data):
    log = pytest.importorskip("lasio").read(public_data / "scorpio_e1.las")
    with pytest.warns(DgrfWarning, match="Dropped"):
        data = read_data(public_data / "scorpio_e1.las", values="NEUT")
    known = ~np.isnan(log["NEUT"])
    assert data == Data([(560160, 6686430, z) for z in log.index[known]], log["NEUT"][known])


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("comments", ["# ", ""])
@pytest.mark.parametrize(
    "header",
    [
        *("lat, lon, temp", "lat,lon,temp", "lat lon temp", "lat\tlon\ttemp", "lat; lon; temp"),
        *("lat [deg], lon [deg], temp [deg C]", "Stations\nColumns: lat lon temp"),
    ],
)
def test_savetxt_headers(tmp_path, header, delimiter, comments):
    rows, path = np.c_[EXPECTED.points, EXPECTED.values], tmp_path / "a.txt"
    np.savetxt(path, rows, delimiter=delimiter, header=header, comments=comments)
    assert read_data(path, ["lat", "lon"], "temp") == EXPECTED


def test_stations(public_data):
    data = read_data(path := public_data / "dwd_temperatures.txt", ["lon", "lat"], "temp")
    assert data == Data(np.loadtxt(path)[:, [2, 1]], np.loadtxt(path)[:, 3])


def test_a_header_s_number_in_place_of_other_wells_curve_is_announced(tmp_path):
    whole, bare = las(tmp_path / "a.las"), las(tmp_path / "b.las", rows="10 50\n11 60", x=700)
    bare.write_text(bare.read_text().replace("RHOB.g/cm3 :", "~Parameter\nRHOB.g/cm3 2.65 :"))
    assert read_data(bare, values="RHOB") == Data([[700, 600, 10], [700, 600, 11]], [2.65] * 2)
    for files in [whole, bare], [bare, whole]:
        with pytest.warns(DgrfWarning, match=r"b\.las has no curve 'RHOB'"):
            read_data(files, values="RHOB")


@pytest.mark.parametrize("depths", [[10, 11, 12, 13, 14], [14, 13, 12, 11, 10]])
def test_values_lost_from_a_wrapped_log_of_two_curves_are_announced(tmp_path, depths):
    def read(numbers):
        path = las(tmp_path / "a.las", rows="\n".join(map(str, numbers)), wrap="YES")
        path.write_text(path.read_text().replace("RHOB.g/cm3 :\n", ""))
        return read_data(path, "dept", "gr")

    numbers = [number for depth in depths for number in (depth, 50)]
    assert read(numbers) == Data(depths, [50] * 5)
    with pytest.warns(DgrfWarning, match="DEPT turns back at line"):
        read(numbers[:3] + numbers[4:7] + numbers[8:])


LAS_3 = """~Version
VERS. 3.0 :
WRAP. NO :
DLM . COMMA :
~Well
NULL. -999.25 :
X   .m 500 : Easting {F}
Y   .m 600 : Northing {F}
~Core_Definition
CORT.M : Top {F}
PERM.mD : {F}
NOTE. : {S}
~Core_Data | Core_Definition
10.5,120,fine sand
~Log_Parameter[1]
RUN. 1 :
~Log_Definition[1]
DEPT.M : {F}
GR  .API : {F}
~Log_Data[1] | Log_Definition[1]
10,50
11,-999.25
~Log_Definition[2]
DEPT.M  : {F}
RHOB.g/cm3 : {F}
GR  .API : {F}
~Log_Data[2] | Log_Definition[2]
20,2.1,70
21,2.2,80
"""


def las_3(tmp_path, old="", new=""):
    pytest.importorskip("lasio")
    (tmp_path / "a.las").write_text(LAS_3.replace(old, new))
    return tmp_path / "a.las"


@pytest.mark.parametrize("old", ["", " | Log_Definition[2]"])
def test_las_3_gives_all_its_sections(tmp_path, old):
    path = las_3(tmp_path, old)
    with pytest.warns(DgrfWarning, match="Dropped 1 of 4"):
        assert read_data(path, "dept", "gr") == Data([10, 20, 21], [50, 70, 80])
    assert read_data(path, values="rhob") == Data([[500, 600, 20], [500, 600, 21]], [2.1, 2.2])
    assert read_data(path, values="perm") == Data([[500, 600, 10.5]], [120])


@pytest.mark.parametrize(
    ("old", "new", "values", "message"),
    [
        ("", "", ["gr", "perm"], "core data with .*; log data with"),
        ("DEPT.M  :", "DEPT.FT :", "gr", "DEPT in M in one section and in FT"),
        ("DEPT.M  :", "TIME.S :", "gr", "along DEPT and along TIME"),
        ("21,2.2,80", "21,2.2,x", "gr", "line 29, column 'GR'"),
        ("21,2.2,80\n", "21,2.2,80\n" + LAS_3, "gr", "line 30 starts another"),
    ],
    ids=range(5),
)
def test_las_3_refusals(tmp_path, old, new, values, message):
    with pytest.raises(DgrfError, match=message):
        read_data(las_3(tmp_path, old, new), values=values)
