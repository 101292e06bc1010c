import numpy as np
import pytest

from dgrf import Data, DgrfError, DgrfWarning


def test_rows_without_a_value_or_a_place_are_dropped_and_counted():
    values = np.ma.masked_equal([1, np.nan, 3, -999, 5], -999)
    with pytest.warns(DgrfWarning, match="3 of 5"):
        data = Data([0, 1, 2, 3, np.nan], values, error_variance=[0.1, np.nan, 0.3, 0, 0])
    assert data.dropped == 3
    assert (data.points.tolist(), data.values.tolist()) == ([[0], [2]], [1, 3])
    assert data.error_variance.tolist() == [0.1, 0.3]


def test_a_row_with_any_variable_stays():
    assert len(Data([0, 1], {"a": [1, np.nan], "b": [np.nan, 2]})) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1]), "2 points"),
        (([0, 1], [1, np.inf]), "inf"),
        (([0, 1], ["a", "b"]), "real numbers"),
        (([0, 1], [np.nan, np.nan]), "All 2 rows"),
        (([0, 1], [1, 2], -1), "error_variance.*-1"),
        (([0, 1], [1, 2], [0, np.nan]), "nan at index 1"),
        (([0], {"vp": [1]}, {"Vp": 1}), "Did you mean 'vp'"),
    ],
)
def test_bad_data_are_named(arguments, message):
    with pytest.raises(DgrfError, match=message):
        Data(*arguments)
