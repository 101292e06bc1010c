import datetime

import numpy as np
import pandas as pd
import pytest

from dgrf.core import checks

NOON = 18262.5  # 2020-01-01T12, which is 50 years and 12 leap days after 1970


@pytest.mark.parametrize(
    ("value", "days"),
    [
        *((np.datetime64("2020-01-01T12", unit), NOON) for unit in ("h", "s", "us", "ns")),
        (np.datetime64("2020"), NOON - 0.5),
        (datetime.date(2020, 1, 1), NOON - 0.5),
        (datetime.datetime(2020, 1, 1, 12), NOON),
        (datetime.datetime.fromisoformat("2020-01-01T14:00+02:00"), NOON),
        (pd.Timestamp("2020-01-01T13:00+01:00"), NOON),
        (pd.date_range("2020-01-01T13", periods=2, tz="CET"), [NOON, NOON + 1]),
        (pd.DataFrame({"t": [pd.Timestamp("2020-01-01T12")], "x": [3]}), [[NOON, 3]]),
        (np.timedelta64(-36, "h"), -1.5),
        (np.timedelta64(1, "Y"), 365.2425),
        (np.timedelta64(2, "W"), 14),
        (datetime.timedelta(hours=6), 0.25),
        (pd.Timedelta("36h"), 1.5),
        ((np.timedelta64(12, "h"), 5), [0.5, 5]),
        (np.array(["NaT", "1969-12-31T18"], "M8[ns]"), [np.nan, -0.25]),
        ([pd.NaT, np.timedelta64("NaT", "s"), 1], [np.nan, np.nan, 1]),
    ],
)
def test_dates_and_durations_count_in_days(value, days):
    np.testing.assert_array_equal(checks.floats("t", value, missing=True), days)


def test_a_model_calendar_counts_its_own_days():
    cftime = pytest.importorskip("cftime")
    dates = [cftime.Datetime360Day(1971, 2, 30, 12), cftime.DatetimeGregorian(2020, 1, 1, 12)]
    assert checks.floats("t", np.array(dates)).tolist() == [419.5, NOON]


def test_one_instant_is_one_number_in_every_unit():
    instants = np.random.default_rng(0).integers(-(2**52), 2**52, 1000).astype("M8[us]")
    np.testing.assert_array_equal(checks.days(instants), checks.days(instants.astype("M8[ns]")))


@pytest.mark.parametrize("value", [3, "ten", None, np.arange(3.0), [1, 2.5]])
def test_what_is_no_time_is_left_alone(value):
    assert checks.days(value) is value
