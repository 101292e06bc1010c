"""Visits every block of some arrays, a batch at a time, so that no scheduler sees them all."""

import itertools
import math
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import dask
import dask.array as da
from dask.callbacks import Callback
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, Task, TaskRef
from dask.typing import Key
from threadpoolctl import threadpool_limits

from dgrf.core.parallel import cores
from dgrf.lazy.resources import current_client, resources

if TYPE_CHECKING:
    from distributed import Client, Future

Label = TypeVar("Label")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Visit(Generic[Label, Result]):
    """A call of `function(index, block)` with a block of `array`, or of `function(index)`."""

    function: Callable[..., Result]
    index: tuple[int, ...]
    array: da.Array | None
    label: Label  # for the caller; it does not travel


Report = Callable[[Visit[Label, Result], Result], None]


def visit_all(
    batches: Iterable[Sequence[Visit[Label, Result]]],
    report: Report[Label, Result],
    overlap: bool = True,
) -> None:
    """Make the visits on the current scheduler, and `report` each result in this thread.

    With `overlap`, a cluster is given the next batch before it has finished the last.
    """
    client = current_client()
    if client is not None:
        _on_cluster(client, filter(None, batches), report, overlap)
        return
    for batch in filter(None, batches):
        _in_process(batch, report)


def despite_lost_rechunks(work: Callable[[], None], attempts: int = 4) -> None:
    """Call `work` again if a rechunk falls apart, as it can when a worker dies."""
    for attempt in range(1, attempts):
        try:
            return work()
        except RuntimeError as error:
            # By name, since the class is private to `distributed`.
            if not type(error).__name__.startswith("P2PConsistency"):
                raise
        time.sleep(attempt)  # for the scheduler to forget the failed tasks
    return work()


def batch_size() -> int:
    """Enough tasks to keep every thread busy, and to make the cost of a batch negligible."""
    have = resources()
    return max(512, 4 * have.workers * have.threads)


def shares_work(arrays: Sequence[da.Array], step: int) -> bool:
    """Whether batches of `step` blocks would repeat much work, as for `field - field.mean()`."""
    count = max(math.prod(array.numblocks) for array in arrays)
    if count <= step:
        return False
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    first = [
        (array.name, *index)
        for array in arrays
        for index in itertools.islice(itertools.product(*map(range, array.numblocks)), step)
    ]
    return len(graph.cull(first)) * count / step > 3 * len(graph)


def provenances_in(array: da.Array) -> list[Any]:
    """The provenances of all the fields that `array` was made from. A higher layer defines them."""
    layers = array.dask.layers
    return [layers[key][key].value for key in layers if str(key).startswith("origin-")]


def wrapped_by(array: da.Array) -> Iterator[object]:
    """The outside objects, such as open files, that `array` reads from."""
    for name, layer in array.dask.layers.items():
        if str(name).startswith("original-"):
            yield from (getattr(node, "value", node) for node in layer.values())


def _graph(batch: Sequence[Visit]) -> tuple[dict[Key, Task], dict[Key, Visit]]:
    """The tasks of a batch, and its visits by key."""
    arrays = {visit.array.name: visit.array for visit in batch if visit.array is not None}
    blocks = [None if v.array is None else (v.array.name, *v.index) for v in batch]
    tasks: dict[Key, Task] = {}
    if arrays:
        graph = HighLevelGraph.merge(*(array.dask for array in arrays.values()))
        tasks = dict(da.optimize(graph, [key for key in blocks if key]))
    users: dict[Key, int] = {}
    needs = (getattr(task, "dependencies", ()) for task in tasks.values())
    for key in itertools.chain(blocks, *needs):
        users[key] = users.get(key, 0) + 1
    tasks = {key: task for key, task in tasks.items() if key in users}  # no provenance travels

    def inlined(key: Key) -> Task | TaskRef:
        # In one task with its visit, a block neither waits in memory nor moves between workers.
        task = tasks[key]
        if users[key] > 1 or type(task) not in (Alias, Task):
            return TaskRef(key)
        del tasks[key]
        return inlined(task.target) if isinstance(task, Alias) else task

    name, visits = f"write-{uuid.uuid4().hex}", {}
    for i, (visit, block) in enumerate(zip(batch, blocks, strict=True)):
        arguments = [] if block is None else [inlined(block)]
        tasks[name, i] = Task((name, i), visit.function, visit.index, *arguments)
        visits[name, i] = visit
    return tasks, visits


def _in_process(batch: Sequence[Visit], report: Report) -> None:
    tasks, visits = _graph(batch)

    def finished(key: Key, result: object, *_: object) -> None:
        if key in visits:
            report(visits.pop(key), result)

    # Passed by argument, since a registered callback would also see other threads' computations.
    callbacks = [*Callback.active, (None, None, None, finished, None)]
    get, keys = _local_scheduler(), list(visits)
    with threadpool_limits(max(1, cores() // min(len(batch), resources().threads)), "blas"):
        results = get(tasks, keys, callbacks=callbacks)
    for key, result in zip(keys, results, strict=True):  # for a scheduler with no callbacks
        finished(key, result)


def _local_scheduler() -> Callable[..., Sequence[object]]:
    """Dask's own choice imports `distributed`, which takes half a second."""
    chosen = dask.config.get("scheduler", None) or "threads"
    if isinstance(chosen, str) and chosen in dask.base.named_schedulers:
        return dask.base.named_schedulers[chosen]
    return dask.base.get_scheduler(cls=da.Array)


def _on_cluster(
    client: "Client", batches: Iterator[Sequence[Visit]], report: Report, overlap: bool
) -> None:
    running: dict[Key, tuple[Future, Visit]] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    low = 0
    try:
        while True:
            if len(running) <= low and (batch := next(batches, None)):
                tasks, visits = _graph(batch)
                # By default, Dask ranks a minute's batches alike and leaves tasks of each for last.
                # A resume would have to read back all the chunks around those gaps.
                for future in client.get(tasks, list(visits), sync=False, fifo_timeout=0):
                    running[future.key] = future, visits[future.key]
                    future.add_done_callback(ended.put)
                low = len(batch) // 2 if overlap else 0
            if not running:
                return
            futures = _drain(ended, client)
            for future, result in zip(futures, client.gather(futures), strict=True):
                report(running.pop(future.key)[1], result)
                future.release()
    finally:
        for future, _ in running.values():
            future.release()


def _drain(ended: "queue.SimpleQueue[Future]", client: "Client") -> list["Future"]:
    """Wait for a future to end, and take all that have."""
    while True:
        try:
            futures = [ended.get(timeout=0.5)]
        except queue.Empty:
            if client.status != "running":
                raise ConnectionError("the scheduler has gone") from None
        else:
            return futures + [ended.get() for _ in range(ended.qsize())]
