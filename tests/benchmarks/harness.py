"""Measure a workload in a process of its own: its best warm time, and its peak memory."""

import multiprocessing
import statistics
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Work:
    """`run` is timed. `check` turns its result into a statement of accuracy."""

    run: Callable[[], object]
    points: float
    check: Callable[[object], str] = lambda result: ""
    repeats: int = 3
    warm: Callable[[], object] | None = None  # in place of an untimed first run
    beside: Callable[[], object] | None = None  # timed in turn with `run`, to cancel slow minutes


@dataclass(frozen=True)
class Row:
    """`against` names another row. A target is the most `cost` or the least `speed`, per point."""

    title: str
    work: tuple
    against: str = ""
    cost: float | None = None
    speed: float | None = None


@dataclass(frozen=True)
class Result:
    seconds: float
    points: float
    memory: float  # bytes, of the process and its children, with the result
    accuracy: str
    paired: float | None = None  # the median ratio of a run to the one beside it

    @property
    def cost(self):
        return self.seconds / self.points


class PeakMemory(threading.Thread):
    def __init__(self):
        super().__init__(daemon=True)
        self.peak, self.done = 0, threading.Event()

    def run(self):
        own, family, turn = psutil.Process(), [], 0
        while not self.done.wait(0.02):
            # Listing processes is slow enough to disturb a timing, so do it seldom.
            family = own.children(recursive=True) if turn % 50 == 0 else family
            turn += 1
            try:
                self.peak = max(self.peak, sum(p.memory_info().rss for p in [own, *family]))
            except psutil.NoSuchProcess:
                turn = 0


def measure(workload, *arguments):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, workload, arguments).result()


def _measure(workload, arguments):
    work = workload(*arguments)
    watch = PeakMemory()
    watch.start()
    (work.warm or work.run)()
    times, ratios = [], []
    for _ in range(work.repeats):
        result = None
        beside = work.beside and _timed(work.beside)[0]
        seconds, result = _timed(work.run)
        times.append(seconds)
        ratios += [seconds / beside] if beside else []
    watch.done.set()
    memory = max(watch.peak, psutil.Process().memory_info().rss)
    paired = statistics.median(ratios) if ratios else None
    return Result(min(times), work.points, memory, work.check(result), paired)


def _timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result
