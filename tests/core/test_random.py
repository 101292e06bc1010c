import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from dgrf.core.random import Stream, point_codes, rounded


def test_streams_are_named_and_independent():
    a, b = Stream(1).child(0, "waves"), Stream(1).child(1, "waves")
    np.testing.assert_array_equal(a.uniform(5), a.uniform(9)[:5])
    assert abs(np.corrcoef(a.normal(40_000), b.normal(40_000))[0, 1]) < 4.5 / 200
    assert stats.kstest(a.normal(40_000), "norm").pvalue > 1e-4


@pytest.mark.slow
@given(
    origin=st.sampled_from([0, -0.3, -1000, 612500, 5757030.5]),
    spacing=st.sampled_from([0.1, 0.001, 2.5, 1 / 1024]),
    start=st.integers(0, 5000),
)
def test_a_place_is_the_same_however_it_is_reached(origin, spacing, start):
    index = np.arange(200)
    whole, window = origin + (start + index) * spacing, (origin + start * spacing) + index * spacing
    np.testing.assert_array_equal(rounded(whole), rounded(window))
    assert len(set(point_codes(whole[:, None]))) == 200


def test_swapping_coordinates_is_another_place():
    assert len(set(point_codes(np.array([[1.0, 2], [2, 1], [0, 3], [-1, -2]])))) == 4
