"""Computes the blocks that a store lacks, and then marks it complete."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.io.store import runs
from dgrf.io.store.blocks import Marks, present, values_in, visit_blocks
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.location import WORK, Location
from dgrf.io.store.plan import Plan
from dgrf.io.store.record import ROOT, Root, find_root, read_root
from dgrf.io.store.runs import Progress
from dgrf.io.store.statistics import Moments, Tally
from dgrf.io.store.tasks import Objects
from dgrf.io.store.workers import Fingerprint
from dgrf.lazy import batches

Watcher = Callable[[Progress], None]


@dataclass(frozen=True)
class Run:
    """A claimed store and all that it takes to fill it, here or on a worker."""

    location: Location
    plan: Plan
    name: str
    fingerprint: Fingerprint | None

    def fill(self, watch: Watcher | None = None) -> Progress:
        """Returns only if the store is complete."""
        location, progress = self.location, Progress()
        try:
            with runs.beating(location, self.name, progress):
                try:
                    statistics = _Filling(self, progress, watch).finish()
                except runs.LeaseLost:
                    raise DgrfError(self._why_stopped()) from None
            root = read_root(location)
            if not runs.is_held(location, self.name):
                raise DgrfError(self._why_stopped())
        except DgrfError:
            if not self._finished_by_another():
                raise
        else:
            location.put(ROOT, root.marked(True, statistics).encode())
        with contextlib.suppress(DgrfError):  # leftovers do no harm
            location.remove(WORK)
        return progress

    def _why_stopped(self) -> str:
        if runs.is_held(self.location, self.name):
            return (
                f"A worker does not see {self.location}. Write to a disk that all workers share, "
                "or to an object store."
            )
        return f"The run on {self.location} was cancelled. What it wrote is kept for a resume."

    def _finished_by_another(self) -> bool:
        with contextlib.suppress(DgrfError):
            root, record = find_root(self.location.hasty()), self.plan.record
            return bool(root and root.complete and record.identity and root.record.matches(record))
        return False


class _Filling:
    def __init__(self, run: Run, progress: Progress, watch: Watcher | None) -> None:
        self._start = time.monotonic()
        self._run, self._progress, self._watch = run, progress, watch
        self._layouts = run.plan.record.layouts
        self._objects = {
            a.name: Objects(run.location, a, run.name, run.fingerprint) for a in self._layouts
        }
        self._tallies: dict[str, Tally] = {}

    def finish(self) -> dict[str, Plain]:
        """Write every missing block. Returns the statistics of the whole store."""
        run, progress = self._run, self._progress
        if not runs.is_held(run.location, run.name):
            raise runs.LeaseLost
        root = read_root(run.location)
        missing = {a.name: ~present(run.location, a) for a in self._layouts}
        if root.statistics is None:
            self._resume_moments(missing)
        for layout in self._layouts:
            progress.chunks += layout.count
            progress.chunks_done += int(np.count_nonzero(~missing[layout.name]))
            progress.values += math.prod(layout.shape)
            progress.values_done += values_in(layout, ~missing[layout.name])
        self._tell()
        functions = {name: o.store for name, o in self._objects.items()}

        def stored(layout: ArrayLayout, number: int, result: tuple[Moments, float]) -> None:
            missing[layout.name][number] = False
            self._stored(layout, number, result)

        batches.despite_lost_rechunks(lambda: visit_blocks(run.plan, missing, functions, stored))
        for layout in self._layouts:
            if not (found := present(run.location, layout)).all():
                raise DgrfError(
                    f"{run.location} has lost {np.count_nonzero(~found):,} chunks of "
                    f"{layout.name!r} that were written; run again to replace them."
                )
        self._tell()
        return self._statistics(root)

    def _resume_moments(self, missing: Marks) -> None:
        """Reading back what a run wrote last also finds whatever its end left damaged."""
        unmeasured = {}
        for layout in self._layouts:
            tally = self._tallies[layout.name] = Tally(self._run.location, layout)
            tally.load()
            unmeasured[layout.name] = tally.lacking() & ~missing[layout.name]

        def measured(layout: ArrayLayout, number: int, moments: Moments | None) -> None:
            if moments is None:
                missing[layout.name][number] = True
            else:
                self._tallies[layout.name].add(number, moments)

        functions = {name: o.measure for name, o in self._objects.items()}
        visit_blocks(self._run.plan, unmeasured, functions, measured, compute=False)

    def _stored(self, layout: ArrayLayout, number: int, result: tuple[Moments, float]) -> None:
        progress, size = self._progress, math.prod(layout.extent(layout.index(number)))
        if self._tallies:
            self._tallies[layout.name].add(number, result[0])
        progress.chunks_done += 1
        progress.chunks_written += 1
        progress.values_done += size
        progress.values_written += size
        progress.storing_seconds += result[1]
        progress.first_seconds = progress.first_seconds or time.monotonic() - self._start
        self._tell()

    def _tell(self) -> None:
        self._progress.seconds = time.monotonic() - self._start
        if self._watch is not None:
            self._watch(self._progress)

    def _statistics(self, root: Root) -> dict[str, Plain]:
        if root.statistics is not None:  # a repair changes nothing
            return root.statistics
        every = (runs.history(self._run.location) | {self._run.name: self._progress}).values()
        return {
            "variables": {
                name: tally.total().summary()
                for name, tally in self._tallies.items()
                if name in root.record.variables
            },
            "runs": len(every),
            "seconds": sum(progress.seconds for progress in every),
            "storing_seconds": sum(progress.storing_seconds for progress in every),
        }
