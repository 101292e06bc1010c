import numpy as np

from dgrf.core import recycling

SHAPE, FLOAT = (2**11, 2**10), np.dtype("float32")


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    block = recycling.empty(SHAPE, FLOAT)
    address, view = block.ctypes.data, memoryview(block[5:].T.view(np.int32))
    del block
    other = recycling.empty(SHAPE, FLOAT)
    assert not np.shares_memory(other, np.asarray(view))
    del view
    assert recycling._idle[-1].ctypes.data == address
    again = recycling.empty(SHAPE, FLOAT)
    assert (again.ctypes.data, again.shape, again.flags.writeable) == (address, SHAPE, True)
