"""How long a piece of work may spend in plain NumPy before it turns to compiled kernels.

Importing Numba and loading a kernel takes about a second, and compiling one up to half a minute.
So a small job gets an *allowance*, from which it pays for each call of a kernel's plain twin.

A twin rounds differently from its kernel. Times are therefore estimated from sizes, and never
measured, and a field carries its allowance to every task. A field that is computed twice then
takes the same path, in any process and whatever has been compiled since.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from dgrf.core import checks

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Seconds for the set-up of a small job, and as many for each of its tasks.
SMALL_JOB = 1.0
# A fit to a few hundred data builds its covariance matrices some hundreds of times.
_ANALYSIS = 2.0
# Outside any job, a call that is as short as this is never worth a compiler.
_TRIVIAL = 1e-3
# A process that has spent this long in twins is in a loop, and its later jobs get no allowance.
_MOST_IN_A_PROCESS = 2.0
# Calls that share an allowance differ in cost, so each may take this many times an equal share.
_UNEVEN = 3


@dataclass
class _Account:
    granted: float
    left: float


_ACCOUNT: ContextVar[_Account | None] = ContextVar("allowance", default=None)
_LOCK = threading.Lock()
_spent = 0.0
_small_jobs: set[str] = set()


def setting() -> str:
    """The user's choice of kernels: "compiled" or "plain" for all jobs, or "auto" for by size."""
    given = os.environ.get("DGRF_KERNELS") or "auto"
    return checks.choice("DGRF_KERNELS", given, ("auto", "compiled", "plain"))


def for_small_job(name: str, seconds: float = SMALL_JOB) -> float:
    """The allowance of the small job called `name`, which stays the same within a process."""
    if _spent < _MOST_IN_A_PROCESS:
        _small_jobs.add(name)
    return seconds if name in _small_jobs else 0.0


@contextmanager
def allow(seconds: float | None) -> Iterator[None]:
    """Give the enclosed work an allowance of its own. None puts it outside any job."""
    token = _ACCOUNT.set(None if seconds is None else _Account(seconds, seconds))
    try:
        yield
    finally:
        _ACCOUNT.reset(token)


def analysis(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give each call an allowance. With many data it is soon spent, and kernels take over."""
    return _with_allowance(_ANALYSIS, function)


def granted() -> float | None:
    """The allowance that the current work began with, to hand on to the tasks that it plans."""
    account = _ACCOUNT.get()
    return None if account is None else account.granted


def carried(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function` with the allowance of the current work, whenever it comes to be called."""
    return _with_allowance(granted(), function)


def _with_allowance(
    seconds: float | None, function: Callable[Arguments, Result]
) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def within(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with allow(seconds):
            return function(*arguments, **keywords)

    return within


def is_small_job() -> bool:
    return setting() != "compiled" and bool(granted())


def spend(seconds: float) -> bool:
    """Pay for a call of a twin, if the current work can afford it."""
    global _spent
    if (chosen := setting()) != "auto":
        return chosen == "plain"
    if (account := _ACCOUNT.get()) is None:
        return seconds < _TRIVIAL
    if seconds >= account.left:
        return False
    account.left -= seconds
    with _LOCK:
        _spent += seconds
    return True


@contextmanager
def shared_out(function: Callable[..., object], calls: int) -> Iterator[Callable[..., object]]:
    """`function` with a fixed share of what is left for each call, on whatever thread.

    Calls that drew on one account would race for the last of it.
    """
    if (account := _ACCOUNT.get()) is None:
        yield function
        return
    share, used = account.left * min(1, _UNEVEN / max(1, calls)), []

    def call(*arguments: object) -> object:
        token = _ACCOUNT.set(own := _Account(account.granted, share))
        try:
            return function(*arguments)
        finally:
            used.append(share - own.left)
            _ACCOUNT.reset(token)

    yield call
    account.left -= sum(sorted(used))
