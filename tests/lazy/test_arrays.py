import numpy as np
import pytest

from dgrf import lazy

WHOLE = np.arange(12 * 10.0).reshape(12, 10)


class Recording:
    def __init__(self):
        self.computed = 0

    def compute(self, window):
        self.computed += WHOLE[window].size
        return WHOLE[window]


@pytest.mark.parametrize(
    "index", [np.s_[3], np.s_[2:9, 4], np.s_[::5, 1::3], np.s_[-1, -2:], np.s_[7, 7]], ids=str
)
def test_a_slice_computes_only_itself(index):
    source = Recording()
    array = lazy.assemble(f"test-{index}", source, ((6, 6), (5, 5)), WHOLE.dtype)
    np.testing.assert_array_equal(array[index].compute(scheduler="sync"), WHOLE[index])
    assert source.computed == WHOLE[index].size


@pytest.mark.parametrize(
    "index", [np.s_[::-1], np.s_[[4, 1, 9]], np.s_[2, [3, 1]], np.s_[None, 3], np.s_[5:5]], ids=str
)
def test_any_other_index_is_right(index):
    array = lazy.assemble("test", Recording(), ((6, 6), (5, 5)), WHOLE.dtype)
    np.testing.assert_array_equal(array[index].compute(), WHOLE[index])


def test_an_origin_does_not_survive_arithmetic_or_slicing():
    array = lazy.with_provenance(
        lazy.assemble("test", Recording(), ((12,), (10,)), WHOLE.dtype), "it"
    )
    assert lazy.provenance_of(array) == "it"
    assert [lazy.provenance_of(other) for other in (array * 2, array[1:], WHOLE)] == [None] * 3
