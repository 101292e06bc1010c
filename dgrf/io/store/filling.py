"""Computes the blocks that a store lacks, and then marks it complete."""

import contextlib
import functools
import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.io.store import runs
from dgrf.io.store.blocks import Marks, values_in, visit_blocks
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.leases import Lease, LeaseLost, reopen_if_broken
from dgrf.io.store.location import STAGED, Location
from dgrf.io.store.plan import Plan
from dgrf.io.store.record import (
    STATISTICS,
    Record,
    Root,
    find_root,
    frame_of,
    missing_from,
    present,
    read_root,
)
from dgrf.io.store.runs import Progress
from dgrf.io.store.statistics import Moments, Tally
from dgrf.io.store.tasks import Objects
from dgrf.io.store.workers import Fingerprint
from dgrf.lazy import batches

Watcher = Callable[[Progress], None]


@dataclass(frozen=True)
class Run:
    """A claimed store and all that it takes to fill it, here or on a worker."""

    lease: Lease
    plan: Plan
    fingerprint: Fingerprint | None = None
    staged: Location | None = None  # a finished store to copy the blocks from, if not computed

    def fill(self, watch: Watcher | None = None) -> Progress:
        """Returns only if the store is complete."""
        lease, progress = self.lease, Progress()
        try:
            with runs.beating(lease, progress):
                try:
                    self._mark_complete(_Filling(self, progress, watch).finish())
                except LeaseLost:
                    lease.require()
                    if not read_root(lease.location).record.is_same_store(self.plan.record):
                        raise
                    raise DgrfError(
                        f"A worker does not see {lease.location}. Write to a disk that all workers "
                        "share, or to an object store."
                    ) from None
        except DgrfError:
            if not finished_by_another(lease.location, self.plan.record):
                raise
        with contextlib.suppress(DgrfError):  # leftovers do no harm
            lease.location.hasty().remove(f"{STAGED}/{self.plan.record.generation or '-'}")
        lease.release()
        return progress

    def _mark_complete(self, statistics: dict[str, Plain]) -> None:
        lease, record, location = self.lease, self.plan.record, self.lease.location
        if (frame := frame_of(location, record)) is None:
            lease.require()
            raise lost_frame(location)
        for key in missing_from(location, frame):
            lease.put(key, frame[key])
        kept = {"generation": record.generation, "statistics": statistics}
        lease.put(STATISTICS, json.dumps(kept).encode())
        lease.edit_root(record, lambda root: root.marked(True, statistics))
        # A replaced run that removed something just now may not have seen our mark.
        if not location.stops_late_removals and reopen_if_broken(location):
            raise DgrfError(f"{location} has lost objects that were written; run again.")


def finished_by_another(location: Location, record: Record) -> bool:
    with contextlib.suppress(DgrfError):
        if (root := find_root(location.hasty())) and root.complete:
            same_field = record.identity is not None and record.identity == root.record.identity
            return same_field or root.record.is_same_store(record)
    return False


def lost_frame(location: Location) -> DgrfError:
    return DgrfError(f"{location} lacks some of its coordinates or metadata; run its job again.")


class _Filling:
    def __init__(self, run: Run, progress: Progress, watch: Watcher | None) -> None:
        self._start = time.monotonic()
        self._run, self._progress, self._watch = run, progress, watch
        self._location, self._layouts = run.lease.location, run.plan.record.layouts
        self._objects = {
            a.name: Objects(self._location, a, run.lease, run.fingerprint) for a in self._layouts
        }
        self._tallies: dict[str, Tally] = {}

    def finish(self) -> dict[str, Plain]:
        """Write every missing block. Returns the statistics of the whole store."""
        run, progress = self._run, self._progress
        run.lease.require()
        root = read_root(self._location)
        missing = {a.name: ~present(self._location, a) for a in self._layouts}
        if root.statistics is None:
            self._tallies = {a.name: Tally(run.lease, a) for a in self._layouts}
        self._check_earlier_blocks(missing)
        for layout in self._layouts:
            progress.chunks += layout.count
            progress.chunks_done += int(np.count_nonzero(~missing[layout.name]))
            progress.values += math.prod(layout.shape)
            progress.values_done += values_in(layout, ~missing[layout.name])
        self._tell()
        functions: dict[str, Callable[..., tuple[Moments, float]]] = {
            name: functools.partial(o.copy, run.staged) if run.staged else o.store
            for name, o in self._objects.items()
        }

        def stored(layout: ArrayLayout, number: int, result: tuple[Moments, float]) -> None:
            missing[layout.name][number] = False
            self._stored(layout, number, result)

        batches.despite_lost_rechunks(
            lambda: visit_blocks(run.plan, missing, functions, stored, compute=not run.staged)
        )
        for layout in self._layouts:
            if not (found := present(self._location, layout)).all():
                run.lease.require()
                raise DgrfError(
                    f"{self._location} has lost {np.count_nonzero(~found):,} chunks of "
                    f"{layout.name!r} that were written; run again to replace them."
                )
        self._tell()
        return self._statistics(root)

    def _check_earlier_blocks(self, missing: Marks) -> None:
        """Look at each block that no page of moments vouches for, and mark it missing if bad.

        These are what a run wrote last, which its end may have damaged, and what came late from a
        replaced run.
        """
        unchecked = {name: ~marks for name, marks in missing.items()}
        for name, tally in self._tallies.items():
            tally.load()
            unchecked[name] &= tally.lacking()

        def traced(layout: ArrayLayout, number: int, is_foreign: bool) -> None:
            missing[layout.name][number] = is_foreign

        def measured(layout: ArrayLayout, number: int, moments: Moments | None) -> None:
            if moments is None:
                missing[layout.name][number] = True
            else:
                self._tallies[layout.name].add(number, moments)

        if self._location.keeps_generations:
            tracers = {name: o.is_foreign for name, o in self._objects.items()}
            visit_blocks(self._run.plan, unchecked, tracers, traced, compute=False)
        if self._tallies:
            unmeasured = {name: marks & ~missing[name] for name, marks in unchecked.items()}
            readers = {name: o.measure for name, o in self._objects.items()}
            visit_blocks(self._run.plan, unmeasured, readers, measured, compute=False)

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
        every = (runs.history(self._location) | {self._run.lease.name: self._progress}).values()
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
