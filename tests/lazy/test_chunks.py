import math

import pytest
from hypothesis import given, strategies as st

from dgrf import DgrfError
from dgrf.lazy import choose_chunks

SIZES = st.fixed_dictionaries(dict.fromkeys("zyx", st.integers(1, 3000)))


@given(SIZES, st.integers(2**12, 2**24))
def test_automatic_chunks_are_regular_cover_the_field_and_are_near_the_target(sizes, target):
    chunks = choose_chunks("auto", sizes, {"y": 512, "x": 512}, target)
    assert [sum(c) for c in chunks] == list(sizes.values())
    assert all(len(set(c[:-1])) <= 1 and 0 < c[-1] <= c[0] for c in chunks)
    assert min(target, math.prod(sizes.values())) / 16 <= math.prod(c[0] for c in chunks) <= target


def test_given_chunks_are_kept():
    sizes = {"realization": 5, "y": 10, "x": 7}
    assert choose_chunks(4, sizes, {}, 1)[1:] == ((4, 4, 2), (4, 3))
    assert choose_chunks({"x": -1, "realization": 2}, sizes, {}, 1)[::2] == ((2, 2, 1), (7,))


@pytest.mark.parametrize(
    ("wanted", "message"),
    [({"X": 4}, "Did you mean 'x'"), (0, "chunks.*0"), ((4, 4), "dict by dim"), (1, "limit")],
)
def test_bad_chunks_are_named(wanted, message):
    with pytest.raises(DgrfError, match=message):
        choose_chunks(wanted, {"y": 10**5, "x": 10**5}, {}, 100)
