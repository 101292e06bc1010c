"""Values beyond a limit, columns of bounds, and covariates."""

import numpy as np
import pandas as pd
import pytest

import dgrf

NAN = np.nan
LAS = "~V\nVERS. 2.0:\nWRAP. NO:\n~W\nNULL. -999:\n~C\nx.m:\nv.ppm:\n~A\n"


def assert_bounds(data, values, lower, upper):
    np.testing.assert_equal([data.values, data.lower, data.upper], [values, lower, upper])


@pytest.mark.parametrize(
    "text",
    [
        "x,v\n1,<0.05\n2,0.3\n3,>20\n",
        "1,<0.05\n2,0.3\n3,>20\n",
        "x;v\n1;< 0,05\n2;0,3\n3;≥20\n",
        "x v\n1 <=5e-2\n2 .3\n3 >=20\n",
        "title\n2\nx\nv\n1 <0.05\n2 0.3\n3 >20\n",
        LAS + "1 <0.05\n2 0.3\n3 >20\n",
    ],
)
def test_a_limit_is_an_interval(tmp_path, text):
    (path := tmp_path / "table").write_text(text, encoding="utf-8")
    assert_bounds(dgrf.read_data(path, 0, 1), [NAN, 0.3, NAN], [NAN, NAN, 20], [0.05, NAN, NAN])


def test_limits_may_name_columns_and_fill_them(tmp_path):
    (path := tmp_path / "table").write_text("x,<2,<63\n1,<5,7\n2,<5,<1\n")
    data = dgrf.read_data(path, "x", ["<2", "<63"])
    np.testing.assert_equal(data.upper, {"<2": [5, 5], "<63": [NAN, 1]})


def test_bounds_and_covariates_come_from_columns():
    frame = pd.DataFrame(
        {"x": [1, 2, 3, 4], "v": ["<1", 2.5, None, None], "top": [9, 9, 4, NAN], "h": [5, 6, 7, 8]}
    )
    with pytest.warns(dgrf.DgrfWarning, match="Dropped 1 of 4"):
        data = dgrf.read_data(
            frame, "x", "v", lower=0.0, upper="top", covariates={"height": "h"}, error_variance=0.1
        )
    assert_bounds(data, [NAN, 2.5, NAN], [0, NAN, 0], [1, NAN, 4])
    assert data.covariates["height"].tolist() == [5, 6, 7]


@pytest.mark.parametrize("cell", ["<", "<LOD", "<<5", "5<"])
def test_a_limit_needs_its_number(cell):
    with pytest.raises(dgrf.DgrfError, match=r"row 1, column 'v'.*not a number"):
        dgrf.read_data(pd.DataFrame({"x": [1, 2], "v": ["1", cell]}), "x", "v")
