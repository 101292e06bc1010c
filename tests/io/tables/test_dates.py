import datetime

import numpy as np
import pandas as pd
import pytest

from dgrf import Data, DgrfError, DgrfWarning, read_data

# 1 January 2024 is day 19,723.
EXPECTED = Data([19724, 19753.5], [1.5, 2.5])
DATES = [datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 31, 12)]


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-02", "2024-01-31 12:00"),
        ("2024-01-02T00:00:00Z", "2024-01-31T14:00:00.000+02:00"),
        ("2024/1/2", "2024/01/31 12:00:00"),
        ("2.1.2024", "31.01.2024 12:00"),
        ("02/01/2024", "31/01/2024 12:00"),
        ("1/2/2024 12:00 AM", "1/31/2024 12:00 PM"),
        ("02-Jan-2024", "January 31 2024 12:00"),
    ],
)
def test_dates_in_text_count_in_days(tmp_path, cells):
    (tmp_path / "a.csv").write_text("date,v\n{},1.5\n{},2.5\n".format(*cells))
    assert read_data(tmp_path / "a.csv", "date", "v") == EXPECTED


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("01/02/2024", "01/03/2024", ""), "line 2, column 'date'.*day or the month first"),
        (("2024-01-02", "2024-02-30", ""), "line 3.*not a date"),
        (("2024-01-02", "2024-01-03", "7"), "line 4.*not a date"),
        (("1", "2", "2024-03-01"), "line 4.*not a number"),
    ],
)
def test_doubtful_dates_are_refused(tmp_path, cells, message):
    (tmp_path / "a.csv").write_text("date,v\n{},1\n{},2\n{},3\n".format(*cells))
    with pytest.raises(DgrfError, match=message):
        read_data(tmp_path / "a.csv", "date", "v")


@pytest.mark.parametrize(
    "form",
    [
        lambda dates: dates.astype("datetime64[s]"),
        lambda dates: dates.astype("datetime64[ns]"),
        lambda dates: dates.astype(object),
        lambda dates: dates.astype(str),
        lambda dates: dates.dt.tz_localize("UTC").dt.tz_convert("+02:00"),
        lambda dates: dates - np.datetime64("1970-01-01"),
    ],
)
def test_dates_in_a_frame(form):
    frame = pd.DataFrame({"t": form(pd.Series([*DATES, None])), "v": [1.5, 2.5, 3]})
    for table in frame, frame.set_index("t"):
        with pytest.warns(DgrfWarning, match="Dropped 1"):
            assert read_data(table, "t", "v") == EXPECTED


@pytest.mark.parametrize(
    "text", ["Survey\n2024-05-01\n{}", "2024-05-01 12:00\n{}", "{}Printed 2024-05-01\n"]
)
def test_a_date_in_a_title_or_a_note_is_no_datum(tmp_path, text):
    (tmp_path / "a.txt").write_text(text.format("1 2\n3 4\n"))
    assert read_data(tmp_path / "a.txt", 0, 1) == Data([1, 3], [2, 4])


@pytest.mark.slow
def test_dates_in_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in ("t", "v"), *zip(DATES, EXPECTED.values, strict=True):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read_data(tmp_path / "a.xlsx", "t", "v") == EXPECTED
