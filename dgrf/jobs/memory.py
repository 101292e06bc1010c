"""What a write asks of each worker's memory, and chunks that fit it."""

from dataclasses import dataclass

from dgrf import lazy
from dgrf.core.errors import DgrfError
from dgrf.io.store.plan import Plan
from dgrf.lazy import format_bytes
from dgrf.lazy.batches import provenances_in

IDLE_BYTES = 320 * 2**20  # Python, with dgrf and its libraries loaded
_USABLE = 0.8  # the share of its limit at which a Dask worker pauses
_COPIES = 3  # a block, its padded or sharded form, and a request's body
_SMALLEST_BLOCK = 2**18  # bytes; below it, chunks no longer decide the need


@dataclass(frozen=True)
class Demand:
    """`task` is the most that one task holds, and `tasks` how many a worker runs at once."""

    task: int
    tasks: int
    have: lazy.Resources
    independent: bool

    @classmethod
    def of(cls, plan: Plan) -> "Demand":
        have, layouts = lazy.resources(), plan.record.layouts
        provenances = [p for array in plan.arrays.values() for p in provenances_in(array)]
        working = max((p.working_bytes for p in provenances), default=0)
        block = max((layout.block_bytes for layout in layouts), default=0)
        tasks = min(have.threads, sum(layout.count for layout in layouts))
        return cls(working + _COPIES * block, tasks, have, all(p.independent for p in provenances))

    @property
    def worker(self) -> int:
        return IDLE_BYTES + self.task * self.tasks

    @property
    def fits(self) -> bool:
        # An FFT has checked its own room, by rules of its own, when it was declared.
        return not self.independent or self.worker <= _USABLE * self.have.memory

    def require(self, remedy: str) -> None:
        if not self.fits:
            raise too_little(int(self.worker / _USABLE), self.have.memory, remedy)


def too_little(need: int, have: int, remedy: str) -> DgrfError:
    return DgrfError(
        f"A worker needs {format_bytes(need)} for this job, and has {format_bytes(have)}. {remedy}."
    )


def halved(plan: Plan, space: tuple[str, ...]) -> dict[str, int] | None:
    """Half the plan's chunks, along realisations and `space`; None if that would not help."""
    layout = max(plan.record.layouts, key=lambda layout: layout.block_bytes)
    each = zip(layout.dims, layout.block, strict=True)
    chunks = {dim: size for dim, size in each if dim in ("realization", *space)}
    if layout.block_bytes <= _SMALLEST_BLOCK or not chunks:
        return None
    # Planes cost least when they are wide, so the slow dimensions give way first.
    slow = (
        dim for dim, size in chunks.items() if size > {"realization": 1, "z": 4}.get(dim, 2**62)
    )
    dim = next(slow, max(chunks, key=chunks.__getitem__))
    return chunks | {dim: -(-chunks[dim] // 2)}
