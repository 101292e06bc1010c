import datetime

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dgrf
from dgrf import Data, DgrfError, DgrfWarning, Exponential, Grid, Points

DAYS = np.arange("2020-01-01", "2020-01-21", dtype="M8[D]")
DECAY = np.exp(-np.arange(20) / 10)  # so neighbouring days correlate 0.905


def series(times):
    return xr.DataArray(np.zeros(len(times)), {"time": times})


def from_first_day(domain, first):
    return dgrf.krige(Exponential(10), domain, Data(first, [1.0]), mean=0).estimate


@pytest.mark.parametrize(
    "domain",
    [
        series(DAYS.astype("M8[ns]")),
        series(pd.date_range("2020-01-01T01", periods=20, tz="CET")),
        Grid.from_coords(DAYS),
        Grid(20, datetime.timedelta(hours=24), datetime.date(2020, 1, 1)),
        Grid(20, np.timedelta64(1, "D"), DAYS[0]),
        Points(DAYS.astype("M8[s]")),
        Points(da.from_array(DAYS.astype("M8[ms]"), 7)),
    ],
)
def test_dates_count_in_days_whatever_their_unit(domain):
    np.testing.assert_allclose(from_first_day(domain, DAYS[:1].astype("M8[us]")), DECAY, atol=1e-6)


def test_durations_count_in_days():
    lead_times = series((DAYS - DAYS[0]).astype("m8[ns]"))
    np.testing.assert_allclose(from_first_day(lead_times, [pd.Timedelta(0)]), DECAY, atol=1e-6)


def test_a_model_calendar_serves_but_is_not_mixed_with_another():
    pytest.importorskip("cftime")
    times = xr.date_range("2020-02-20", periods=20, calendar="360_day", use_cftime=True)
    np.testing.assert_allclose(from_first_day(series(times), times[:1]), DECAY, atol=1e-6)
    with pytest.raises(DgrfError, match="standard calendar, but the domain's in the 360_day"):
        from_first_day(series(times), DAYS[:1])


@pytest.mark.slow
def test_hours_are_even_enough_for_an_fft_and_their_data_are_met():
    hours = np.arange("2020-01-01", "2020-01-03", dtype="M8[h]")
    template, data = series(hours.astype("M8[ns]")), Data(hours[[7]].astype("M8[us]"), [3.0])
    mean = template + 1
    field = dgrf.simulate(Exponential(0.2), template, method="fftma", data=data, mean=mean, seed=1)
    assert field.sel(time=hours[7]) == pytest.approx(3, abs=1e-3)


def test_nat_is_missing():
    table = pd.DataFrame({"x": [1.0, 2.0], "t": pd.to_datetime(["2020-01-01", None])})
    with pytest.warns(DgrfWarning, match="Dropped 1 of 2"):
        assert Data(table, [1, 2]).points.tolist() == [[1, 18262]]
    for make in Points, Grid.from_coords:
        with pytest.raises(DgrfError, match=r"at index \[1"):
            make(table.t)


def test_a_grid_of_dates_decodes_to_them():
    field = dgrf.simulate(Exponential(10), Grid.from_coords(DAYS), seed=1)
    np.testing.assert_array_equal(xr.decode_cf(field.to_dataset()).x, DAYS)


@pytest.mark.slow
def test_dates_pass_through_a_store_and_its_report(tmp_path):
    from dgrf.io.store import open_store, read_recipe
    from dgrf.report import write_report

    template = series(DAYS).expand_dims(lat=[1.0, 2, 3], lon=[4.0, 5]).transpose("time", ...)
    data = Data([[4, 2, DAYS[3]]], [2.0])
    field = dgrf.simulate(Exponential(10), template, data=data, seed=1, method=dgrf.SRM(500))
    dgrf.write(field, store := tmp_path / "days.zarr")
    xr.testing.assert_equal(open_store(store).field, field)
    found = write_report(open_store(store), read_recipe(store), tmp_path / "days.html")
    assert found.headline == "The field is consistent with the model."
    assert found.misfits[0].exact.all()


def test_a_job_takes_dates(tmp_path):
    from dgrf.jobs.job import load_job

    for grid in "size = 20\norigin = 2020-01-01", f"x = [{', '.join(map(str, DAYS))}]":
        (path := tmp_path / "job.toml").write_text(
            f'task = "krige"\nmean = 0\n[grid]\n{grid}\n[model]\nkind = "exponential"\n'
            "length = 10\n[data]\npoints = [2020-01-01T00:00:00]\nvalues = [1]\n"
        )
        path.write_text(load_job(path).as_toml())
        np.testing.assert_allclose(load_job(path).build().estimate, DECAY, atol=1e-6)
