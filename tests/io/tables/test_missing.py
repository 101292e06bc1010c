import numpy as np
import pandas as pd
import pytest

from dgrf import DgrfWarning, read_data

RNG = np.random.default_rng(1)
X = np.round(512_000 + 900 * RNG.random(30), 1)
V = np.round(5 + 20 * RNG.random(30), 2)
CODES = [1e31, -1e31, 1e30, 1e20, 9.99e35, 3.4028235e38, 1.7976931348623157e308, 1e10, -1e10]
CODES += [9999, 99999, 999.25, -99, -9999999, -8888, -32768, 2147483647, 1.2345e25, -12345]


@pytest.mark.parametrize("column", ["x", "v"])
@pytest.mark.parametrize("code", CODES)
def test_a_code_far_from_the_other_values_is_dropped_and_counted(column, code):
    frame = pd.DataFrame({"x": X, "v": V})
    frame.loc[[3, 7], column] = code
    with pytest.warns(DgrfWarning) as caught:
        data = read_data(frame, "x", "v")
    assert f"row 3, column {column!r}" in str(caught[0].message)
    assert data.dropped == 2
    np.testing.assert_array_equal(data.values, np.delete(V, [3, 7]))


def test_geo_eas_with_mostly_1e31_and_other_codes(tmp_path):
    cells = [*map(str, V[:10]), "9999", "-999", "1e20", *["1E31"] * 17]
    rows = "".join(f"{i} {cell}\n" for i, cell in enumerate(cells))
    (tmp_path / "a.dat").write_text(f"Walker Lake\n2\nX\nU\n{rows}")
    with pytest.warns(DgrfWarning):
        data = read_data(tmp_path / "a.dat", "x", "u")
    assert (data.values.tolist(), data.dropped) == (V[:10].tolist(), 20)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e3, 1e30])
@pytest.mark.parametrize("digits", [1, 3])
def test_skewed_data_are_kept_without_a_word(unit, digits):
    for seed in range(12):
        logs = np.random.default_rng(seed).normal(3, 3, 20 + 20 * seed)
        values = [float(f"{value:.{digits}g}") for value in unit * np.exp(logs)]
        assert read_data(pd.DataFrame({"k": values}).reset_index(), 0, "k").dropped == 0


def test_a_true_value_that_looks_like_a_code_is_kept_in_skewed_data():
    values = [0.02, 0.3, 1.1, 4, 9, 35, 99, 410, 999, 3100, 9999]
    assert read_data(pd.DataFrame({"k": values}).reset_index(), 0, "k").values.tolist() == values


def test_huge_numbers_among_their_like_are_values():
    assert read_data(pd.DataFrame({"kg": [1e30, 2e30, 1e31]}).reset_index(), 0, "kg").dropped == 0


def test_codes_are_found_in_skewed_data_too():
    values = [0.02, 0.3, 1.1, 4, 9, 35, 410, 3100]
    frame = pd.DataFrame({"k": [*values, -99, 999999, 1e10, 1e31]}).reset_index()
    with pytest.warns(DgrfWarning):
        assert read_data(frame, 0, "k").values.tolist() == values


def test_a_stray_number_is_kept_aloud_and_so_is_a_code_that_was_not_declared():
    for stray, missing in (123456789, None), (1e31, [-1]):
        frame = pd.DataFrame({"v": [*V, stray]}).reset_index()
        with pytest.warns(DgrfWarning, match="far from the other values"):
            assert read_data(frame, 0, "v", missing=missing).dropped == 0
