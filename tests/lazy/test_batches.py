import time

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client

import dgrf
from dgrf.lazy import batches
from dgrf.lazy.batches import Visit
from tests.service.processes import local_cluster


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_each_visit_is_reported_once_with_its_own_block(scheduler):
    first = da.arange(12, chunks=3)
    arrays = {"first": first, "second": first * 2, "alias": first}
    visits = [
        Visit(lambda index, block: block.tolist(), (i,), array, name)
        for i in range(4)
        for name, array in arrays.items()
    ]
    seen = []
    with dask.config.set(scheduler=scheduler):
        batches.visit_all(
            [visits[:5], [], visits[5:]], lambda v, block: seen.append((v.label, v.index, block))
        )
    blocks = [(v.label, v.index, np.asarray(v.array.blocks[v.index]).tolist()) for v in visits]
    assert sorted(seen) == sorted(blocks)


@pytest.mark.slow
def test_no_task_of_an_earlier_batch_is_left_for_last():
    def slowly(index):
        time.sleep(0.005)  # so that the next batch arrives while tasks still wait
        return time.monotonic()

    each = [[Visit(slowly, (i,), None, batch) for i in range(40)] for batch in range(6)]
    ends = []
    with local_cluster(1) as cluster, Client(cluster):
        batches.visit_all(each, lambda visit, end: ends.append((end, visit.label)))
    assert [batch for _, batch in sorted(ends)] == sorted(list(range(6)) * 40)


def test_a_batch_has_one_task_for_each_block_however_large_the_field():
    model, grid = dgrf.Exponential(length=4), dgrf.Grid((10**4, 10**4, 10**4))
    array = dgrf.simulate(model, grid, seed=1, chunks=100).data
    tasks, _ = batches._graph([Visit(print, (i, 7, 99), array, i) for i in range(50)])
    assert len(tasks) == 50 + 1  # and what they share


def test_shared_work_is_told_from_work_that_divides():
    array = da.ones((8, 100), chunks=1)
    assert batches.shares_work([array - array.mean()], 10)
    assert not batches.shares_work([array.mean(axis=0) * 2], 10)


def test_work_is_repeated_after_a_lost_rechunk_and_after_nothing_else(monkeypatch):
    from distributed.shuffle._exceptions import P2PConsistencyError

    monkeypatch.setattr(batches.time, "sleep", lambda seconds: None)
    errors = [None, RuntimeError("other"), None, P2PConsistencyError(), P2PConsistencyError()]

    def work():
        if error := errors.pop():
            raise error

    batches.despite_lost_rechunks(work)
    with pytest.raises(RuntimeError, match="other"):
        batches.despite_lost_rechunks(work)
    assert errors == [None]
