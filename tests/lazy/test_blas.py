import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from dgrf.lazy.blas import one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_last_task_to_leave_restores_the_user_s_threads():
    with one_blas_thread():  # loads SciPy's BLAS
        pass
    with threadpool_limits(2, "blas"):
        before, first, second = blas_threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in blas_threads()
        with pytest.raises(ZeroDivisionError), one_blas_thread():
            _ = 1 / 0
        second.__exit__(None, None, None)
        assert blas_threads() == before
