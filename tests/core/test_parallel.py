import time

import numpy as np

from dgrf.core.parallel import SizedCache, for_each


def test_threads_that_ask_together_share_one_computation():
    memo, calls = SizedCache(100), []

    def compute():
        calls.append(time.sleep(0.05))
        return np.zeros(1)

    for_each(lambda _: memo.get("key", compute), range(8), threads=8)
    assert len(calls) == 1


def test_the_oldest_results_go_first_and_the_last_always_stays():
    memo = SizedCache(16)
    first, second = memo.get(1, lambda: np.zeros(1)), memo.get(2, lambda: np.zeros(1))
    assert memo.get(1, lambda: np.ones(1)) is first
    memo.get(3, lambda: np.zeros(1))
    assert memo.get(2, lambda: np.ones(1)) is not second
    large = memo.get(4, lambda: np.zeros(9))
    assert memo.get(4, lambda: np.ones(9)) is large
