import dask.array as da
import numpy as np
import pytest

import dgrf
from dgrf import Data, DgrfWarning, Exponential, Grid, Points

UTM = Grid((20, 10), 100, (500_000, 6_700_000))
WELLS = np.array([[500_300.0, 6_700_200], [501_500, 6_700_800]])
GLOBE = Grid((36, 18), 10, (0, -85))


@pytest.mark.parametrize(
    ("domain", "length", "points", "cause"),
    [
        (UTM, 300, WELLS[:, ::-1], "x and y swapped"),
        (Grid((20, 10), 100), 300, WELLS, "lack its origin"),
        (Points(WELLS), 300, WELLS / 1000, "kilometres"),
        (Points(da.from_array(WELLS, 1)), 300, WELLS[:, ::-1], "swapped"),
        (UTM, 300, [[3, 60.4], [3.1, 60.5]], "degrees"),
        (UTM, 300, WELLS + 5000, "Check the domain's origin"),
        (Grid((4, 4, 4), 10, (0, 0, 2000)), 30, [[5, 5, -2010], [9, 9, -2020]], "z the wrong sign"),
        (GLOBE, 5, [[-100, 40], [-90, 35]], "360"),
        (GLOBE, 100, [[-100, 40], [-90, 35]], "360"),
        (Grid((36, 18), 10, (-180, -85)), 5, [[260, 40], [270, 35]], "360"),
    ],
)
@pytest.mark.parametrize("make", [dgrf.simulate, dgrf.krige])
def test_data_that_miss_the_domain_are_told_with_the_cause(make, domain, length, points, cause):
    with pytest.warns(DgrfWarning, match=f"No datum is near the domain.*{cause}"):
        make(Exponential(length), domain, data=Data(points, [1, 2]))


def test_both_boxes_are_given():
    with pytest.warns(DgrfWarning) as caught:
        dgrf.krige(Exponential(300), UTM, Data(WELLS[:, ::-1], [1, 2]))
    assert "(x 6700200 to 6700800, y 500300 to 501500)" in str(caught[0].message)
    assert "(x 500000 to 501900, y 6700000 to 6700900)" in str(caught[0].message)


def test_western_longitudes_are_missed_though_eastern_ones_fit():
    with pytest.warns(DgrfWarning, match="1 of 2 data are not near.*360"):
        dgrf.krige(Exponential(5), GLOBE, Data([[-100, 40], [10, 50]], [1, 2]))


def test_one_variable_may_miss_alone():
    model = dgrf.CoModel({"a": Exponential(300), "b": Exponential(300)})
    data = Data([WELLS[0], WELLS[1, ::-1]], {"a": [1, np.nan], "b": [np.nan, 2]})
    with pytest.warns(DgrfWarning, match="No datum of 'b' is near.*swapped"):
        dgrf.krige(model, UTM, data)


@pytest.mark.parametrize(
    ("model", "point"),
    [(Exponential(300), [499_200, 6_700_000]), (dgrf.Nugget(), [499_960, 6_700_000])],
)
def test_one_datum_within_reach_is_enough(model, point, recwarn):
    dgrf.krige(model, UTM, Data([point, [0, 0]], [1, 2]))
    assert not recwarn.list


@pytest.mark.slow
def test_the_command_and_the_report_say_so(tmp_path, capsys):
    from dgrf.cli import main

    job = tmp_path / "job.toml"
    job.write_text(
        'seed = 1\n[grid]\nsize = [16, 16]\n[model]\nkind = "exponential"\nlength = 3\n'
        "[data]\npoints = [[500003, 6700002], [500009, 6700008]]\nvalues = [1, 2]\n"
    )
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(job)])
    assert "Warning: No datum is near the domain" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(tmp_path / "job.zarr"), "-o", str(tmp_path / "job.html")])
    for text in capsys.readouterr().out, (tmp_path / "job.html").read_text("utf-8"):
        assert "The data lie away from the domain" in text
        assert "lack its origin" in text
        assert "consistent" not in text
