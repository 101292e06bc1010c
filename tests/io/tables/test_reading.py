import numpy as np
import pandas as pd
import pytest

from dgrf import Data, DgrfError, DgrfWarning, read_data

FRAME = pd.DataFrame(
    {"z": [1.0, 2, 3], "a": [4, np.nan, 6], "b": [7.0, 8, 9], "e": [0.1, 0.2, 0.3]}
)


def test_one_column_is_an_array_and_several_a_dict():
    assert read_data(FRAME, "z", "b").values.tolist() == [7, 8, 9]
    assert read_data(FRAME, 0, ["a", 2]) == Data(FRAME.z, {"a": FRAME.a, "b": FRAME.b})
    assert read_data(FRAME, 0, {"vp": "A", "vs": 2}) == Data(
        FRAME.z, {"vp": FRAME.a, "vs": FRAME.b}
    )


def test_error_variances():
    assert read_data(FRAME, "z", "b", error_variance="e") == Data(FRAME.z, FRAME.b, FRAME.e)
    assert read_data(FRAME, "z", "b", error_variance=0.5).error_variance == 0.5
    data = read_data(FRAME, "z", ["a", "b"], error_variance={"a": 0.5, "b": 3})
    np.testing.assert_equal(data.error_variance, {"a": 0.5, "b": [0.1, 0.2, 0.3]})


def test_several_logs_each_with_its_position():
    data = read_data([FRAME, FRAME[["b", "z"]][:1]], "z", "b", position=[(1, 2), (3, 4)])
    assert data == Data([[1, 2, 1], [1, 2, 2], [1, 2, 3], [3, 4, 1]], [7, 8, 9, 7])


def test_positions_that_name_other_columns_in_another_file_are_announced():
    with pytest.warns(DgrfWarning, match="has 'e', but an earlier file 'b'"):
        read_data([FRAME, FRAME[["z", "a", "e"]]], 0, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": "bb"}, "Did you mean 'b'"),
        ({"values": "z"}, "asked for twice"),
        ({"values": 2.0}, "by name or position"),
        ({"values": -1}, "no column at position -1"),
        ({"values": None}, "needs values="),
        ({"coords": None}, "needs coords="),
        ({"error_variance": 0}, "is a float"),
        ({"error_variance": "a"}, "row 1, column 'a': an error variance"),
        ({"coords": ["z", "e"], "position": (1, 2)}, "4 coordinates"),
        ({"path": [FRAME, FRAME], "position": (1, 2)}, "each of 2 files"),
        ({"path": []}, "empty"),
        ({"path": 3}, "path or a DataFrame"),
        ({"path": FRAME.rename(columns={"e": "b"})}, r"positions \[2, 3\]"),
        ({"decimal": ";"}, "decimal mark"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(DgrfError, match=message):
        read_data(**{"path": FRAME, "coords": "z", "values": "b"} | arguments)


@pytest.mark.parametrize("column", ["z", "b"])
@pytest.mark.parametrize("code", [-999, -999.25, -99999, -1e21, float(np.float32(-1e21))])
def test_missing_codes_are_left_out_aloud(column, code):
    frame = FRAME.copy()
    frame.loc[1, column] = code
    with pytest.warns(DgrfWarning) as caught:
        assert read_data(frame, "z", "b") == Data([1, 3], [7, 9])
    assert f"row 1, column {column!r}" in str(caught[0].message)


def test_a_code_among_like_values_is_not_guessed_at():
    frame = pd.DataFrame({"deep": [-1200, -999, -800], "other": [1, 2, 3]})
    with pytest.raises(DgrfError, match=r"missing=\[-999\]"):
        read_data(frame, "other", "deep")
    assert len(read_data(frame, "other", "deep", missing=[])) == 3
    with pytest.warns(DgrfWarning, match="Dropped 1"):
        assert len(read_data(frame, "other", "deep", missing=-999)) == 2
    with pytest.warns(DgrfWarning, match="is kept"):
        assert len(read_data(frame, "deep", "other")) == 3


@pytest.mark.parametrize(("code", "missing"), [(9999, None), (-99, None), (-999, [-1])])
def test_other_likely_codes_are_kept_aloud(code, missing):
    frame = pd.DataFrame({"x": range(4), "v": [1, 2, code, 3]})
    with pytest.warns(DgrfWarning, match="far from the other values"):
        assert len(read_data(frame, "x", "v", missing=missing)) == 4
