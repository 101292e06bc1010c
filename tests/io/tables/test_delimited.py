import csv
import io

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dgrf import Data, DgrfError, DgrfWarning, read_data
from dgrf.io.tables import read_columns, table

ROWS = "1200.5,-20.125,0.25\n15300.75,560,2.460\n7,8,9\n"
CLEAN = "x,y,v\n" + ROWS
EXPECTED = Data([[1200.5, -20.125], [15300.75, 560], [7, 8]], [0.25, 2.46, 9])
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
BLANKS = CLEAN.replace(",", "  ")

FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs that align": "x\ty\tv\n1200.5\t-20.125\t0.25\n15300.75\t560\t\t2.460\n7\t\t8\t\t9\n",
    "blanks": BLANKS,
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CONTINENTAL,
    "decimal commas among blanks": BLANKS.replace(".", ","),
    "decimal commas among tabs": CONTINENTAL.replace(";", "\t"),
    "decimal commas in quotes": '"' + CONTINENTAL.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("15300.75", '"15,300.75"'),
    "thousands points": CONTINENTAL.replace("1200", "1.200").replace("15300", "15.300"),
    "thousands spaces": CONTINENTAL.replace("1200", "1\xa0200").replace("15300", "15 300"),
    "thousands apostrophes": CLEAN.replace("1200", "1'200"),
    "typographic minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("560", "５６０"),
    "Fortran exponent": BLANKS.replace("0.25", "2.5D-1"),
    "title": "Survey of 2024, north\n\n" + CLEAN,
    "title among blanks": "Survey number 3\n" + BLANKS,
    "export details": "Exported,2024,\nRows,3,\n,,\n" + CLEAN,
    "group names": "Place,,Result\n" + CLEAN,
    "units": "x,y,v\nm,m,1\n" + ROWS,
    "units in names": "X (m),Y (m),v [-]\n" + ROWS,
    "units in names among blanks": "x (m) y (m) v\n" + ROWS.replace(",", " "),
    "rule": BLANKS.replace("v\n", "v\n---- ---- ----\n"),
    "case and spaces": " X , Y ,V \n" + ROWS.replace(",", " , "),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows alone": "x,y,v\n" + ROWS.replace("\n", ",\n"),
    "declared separator": "sep=;\n" + CONTINENTAL,
    "comments": '# a "remark\n' + CLEAN.replace("7,8", "# 1,2,3\n7,8"),
    "comment after a row": BLANKS.replace("2.460", "2.460 # doubtful"),
    "header in a comment": "# made by hand\n# " + BLANKS,
    "code fence": f"```csv\n{CLEAN}```\n",
    "repeated header": CLEAN.replace("7,8", "x,y,v\n7,8"),
    "notes below": CLEAN + "\nSource: the survey of 2024\n",
    "quoted text": 'x,y,v,n\n1200.5,-20.125,0.25,"a, b"\n15300.75,560,2.460,"c\nd"\n7,8,9,""""\n',
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_data(saved, form):
    assert read_data(saved(FORMS[form]), ["x", "y"], "v") == EXPECTED
    assert read_data(saved(FORMS[form]), [0, 1], 2) == EXPECTED


@pytest.mark.parametrize("title", ["", "Samples of 2024\n"])
@pytest.mark.parametrize("marks", [",.", ";,", " .", " ,", "\t."])
def test_without_a_header_no_row_is_lost(saved, marks, title):
    text = title + ROWS.translate(str.maketrans(",.", marks))
    assert read_data(saved(text), [0, 1], 2) == EXPECTED


@pytest.mark.parametrize("header", [",x,y,v", "x,y,v"], ids=["pandas", "R"])
def test_an_unnamed_index_column(saved, header):
    path = saved(header + "".join(f"\n{i},{row}" for i, row in enumerate(ROWS.split(), 1)))
    assert read_data(path, ["x", "y"], "v") == EXPECTED
    with pytest.raises(DgrfError, match="only numbers the rows"):
        read_data(path, [0, 1], 2)
    with pytest.warns(DgrfWarning, match="are 'x', 'y', 'v'"):
        assert read_data(path, [1, 2], 3) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"), [("Пористость", "cp1251"), ("孔隙度", "gb18030"), ("Głębokość", "cp1250")]
)
def test_a_wanted_name_tells_the_code_page(saved, name, encoding):
    assert read_data(saved(CLEAN.replace("v", name), encoding), ["x", "y"], name) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("560", "about 560"), "line 3, column 'y': 'about 560' is not a number"),
        (ROWS.replace("1200.5", "12OO.5"), "line 1, column at position 0"),
        (CLEAN.replace("1200.5", "#DIV/0!"), "line 2, column 'x'"),
        (CLEAN.replace("1200.5", "<1200.5"), "line 2, column 'x' has a limit"),
        (CLEAN.replace("0.25", "inf"), "line 2, column 'v'"),
        (CLEAN.replace("0.25", "1e999"), "too large"),
        (CLEAN.replace("560", "5_60"), "line 3, column 'y'"),
        (CLEAN.replace("-20.125", "(20.125)"), "line 2, column 'y'"),
        (CLEAN.replace("560,", ""), "line 3 has 2 fields"),
        (CLEAN.replace("7,8,9", "7,8"), "line 4 has 2 fields"),
        (BLANKS.replace("560", ""), "line 3 has 2 fields"),
        (ROWS.replace("-20.125,", ""), "line 1 has 2 fields"),
        (CLEAN.replace("15300", "15,300"), "line 3 has 4 fields"),
        ("x,y,v\n1,5,2,5,3,5\n4,5,5,5,6,5\n", "line 2 has 6 fields"),
        ("x,y,v\n612,500,1,2\n613,250,3,4\n620,750,5,6\n", "line 2 has 4 fields"),
        ("x y v\n612 500 1 2\n613 250 3 4\n620 750 5 6\n", "3 names for 4 columns"),
        ("x;y;v\n1,200;5;6\n2,300;7;8\n", "line 2, column 'x': it is not clear"),
        ("x;y;v\n1.200;5,5;6\n2.300;7;8\n", "line 2, column 'x': it is not clear"),
        ('x,y,v,n\n1,2,3,"\n4,5,6,"\n7,8,9,a\n', "line 2: a quoted field runs on"),
        ("x,y,v\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        ("1,2\n3,4\n", "no column at position 2"),
    ],
)
def test_what_is_in_doubt_is_refused_by_its_place(saved, text, message):
    with pytest.raises(DgrfError, match=rf"a\.csv.*{message}"):
        read_data(saved(text), [0, 1], 2)


def test_rows_above_the_header_are_not_lost(saved):
    with pytest.raises(DgrfError, match="line 1 looks like data"):
        read_data(saved(ROWS + CLEAN), ["x", "y"], "v")


def test_decimal_settles_a_doubt(saved):
    path = saved("x;v\n1,200;5\n2,300;7\n")
    assert read_columns(path, "x", decimal=",").ravel().tolist() == [1.2, 2.3]
    assert read_columns(path, "x", decimal=".").ravel().tolist() == [1200, 2300]


def test_a_label_does_not_turn_decimals_into_thousands(saved):
    path = saved("id,v\n123.456.789,2.460\n123.456.790,2.468\n")
    assert read_columns(path, "v").ravel().tolist() == [2.46, 2.468]


@pytest.mark.parametrize(
    ("text", "message", "values"),
    [
        ("w,x,v\nA,1,2\nB,3,4\nTotal,4,6\n", "line 4 is left out", [2, 4]),
        ("x,v\n1,2\n3,4\n5,6\n7,8\n16,20\n", "looks like totals", [2, 4, 6, 8, 20]),
        ("w,x,v\nA,1,2\n#7,3,4\nB,5,6\n", "line 3 is left out as a comment", [2, 6]),
        ("x;v\n1;1.200\n2;2.300\n", "read as decimal", [1.2, 2.3]),
        ("x,v\n#N/A,1\n2,\n3,n/a\n4,5\n6,7\n", "Dropped 3 of 5", [5, 7]),
    ],
)
def test_guesses_are_announced(saved, text, message, values):
    with pytest.warns(DgrfWarning, match=message):
        assert read_data(saved(text), "x", "v").values.tolist() == values


def test_a_row_that_may_number_the_columns_is_announced(saved):
    with pytest.warns(DgrfWarning, match="line 1 is read as data"):
        assert len(read_data(saved("0,1,2\n" + ROWS), [0, 1], 2)) == 4


def test_tabs_keep_empty_cells_and_names_with_blanks(saved):
    path = saved("well name\tx\ta\tb\nA 1\t1\t\t2\nA 2\t3\t4\t\n")
    np.testing.assert_equal(read_columns(path, ["x", "a", "b"]), [[1, np.nan, 2], [3, 4, np.nan]])


@pytest.mark.slow
def test_line_numbers_hold_far_into_a_file(saved):
    lines = ["x,v", *(f"{i}.5,{i % 7}.25" for i in range(40_000))]
    assert read_columns(saved("\n".join(lines)), 0)[:, 0].sum() == 40_000**2 / 2
    lines[35_000] = '1.5,"2,5"'
    with pytest.raises(DgrfError, match="line 35001, column 'v'"):
        read_columns(saved("\n".join(lines)), [0, 1])


def test_too_many_rows_are_refused(saved, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 2)
    with pytest.raises(DgrfError, match="limit of 2 rows"):
        read_columns(saved(CLEAN), 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is far from the other values")
@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 3), min_size=1, max_size=4),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.booleans(),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, marks, quoting, header):
    rows = [(0.5, 0.25, 0.125), *rows]
    text = io.StringIO()
    cells = [[repr(value).replace(".", marks[1]) for value in row] for row in rows]
    csv.writer(text, delimiter=marks[0], quoting=quoting).writerows([list("xyv")] * header + cells)
    path = tmp_path_factory.mktemp("table") / "a.txt"
    path.write_text(text.getvalue())
    np.testing.assert_equal(read_columns(path, [0, 1, 2], missing=[]), rows)
