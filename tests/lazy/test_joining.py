import pickle
from unittest import mock

import dask
import numpy as np
import pytest
from dask.array.core import concatenate3

import dgrf
from dgrf.lazy import joining


@pytest.fixture(autouse=True)
def however_small(monkeypatch):
    monkeypatch.setattr(joining, "_LEAST_BYTES", 0)


@pytest.mark.parametrize("realizations", [None, 3])
def test_a_field_is_joined_on_threads_as_dask_would_join_it(realizations):
    options = {"seed": 1, "chunks": {"x": 4, "y": 3}, "realizations": realizations}
    field = dgrf.simulate(dgrf.Exponential(3), dgrf.Grid((9, 7, 2)), method=dgrf.SRM(64), **options)
    with mock.patch.object(joining, "for_each", wraps=joining.for_each) as spy:
        with dask.config.set(num_workers=2):
            values = field.compute().values
        assert spy.call_args.args[2] == 2
    np.testing.assert_array_equal(values, (1 * field).values)
    np.testing.assert_array_equal(values, pickle.loads(pickle.dumps(field)).values)


def test_chunks_of_other_kinds_are_left_to_dask():
    chunks = [np.ma.masked_less([1.0, 3.0], 2), np.ma.masked_less([4.0], 2)]
    joined = joining.join(chunks, 2)
    np.testing.assert_array_equal(joined.mask, concatenate3(chunks).mask)
