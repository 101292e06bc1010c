"""What SRM and turning bands share: a realisation is a small value that any block can evaluate."""

import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Protocol

import numpy as np

from dgrf.core.parallel import SizedCache, for_each, spans
from dgrf.core.random import Stream, place_codes, point_codes
from dgrf.core.types import Array
from dgrf.domains import Block, GridBlock, PointBlock
from dgrf.domains.rotated import turned
from dgrf.kernels import Backend
from dgrf.kernels.backend import reserve
from dgrf.lazy import choose_chunks, per_batch, resources
from dgrf.methods.base import Prior, Request
from dgrf.methods.cholesky import cholesky
from dgrf.models import ExpandedModel

# Drawing is repeatable, so each process draws for itself, once, and no task carries the result.
_DRAWN = SizedCache(2**28)
# A chunk evaluates the data's covariances once, at the cost of kriging a dozen realisations.
# Their draws must stay in `_DRAWN` from the prior at the data until the chunk is made.
_KRIGED_TOGETHER, _BATCH_BYTES = 32, 2**25
# Fewer points are not worth sharing among threads.
_FEWEST_POINTS = 512


class Realization(Protocol):
    @property
    def nbytes(self) -> int: ...

    def evaluate(self, out: Array, block: Block, variable: int, backend: Backend) -> None:
        """Set `out`, which has the block's shape, to the field without its nugget."""


# One realisation's stream, and what was drawn from it: nothing, if the model is only a nugget.
_Member = tuple[Stream, Realization | None]


class Sampler(Protocol):
    """A method, set up for one model."""

    @property
    def identity(self) -> str:
        """Equal for samplers that draw equal realisations."""

    def draw(self, stream: Stream) -> Realization: ...


@dataclass(frozen=True, eq=False)
class Reading:
    """Some `rows` of a list of sites, which are the `picks` among a block's flattened nodes."""

    rows: np.ndarray
    variable: int
    block: Block
    dtype: np.dtype  # to compute in
    picks: np.ndarray | None = None  # all of them


def point_readings(
    points: np.ndarray, variables: np.ndarray, rows: np.ndarray, dtype: np.dtype, pieces: int
) -> list[Reading]:
    """Of `variables[i]` at `points[i]` for each i in `rows`, in about so many `pieces`."""
    step, readings = max(_FEWEST_POINTS, -(-len(rows) // pieces)), []
    for variable in np.unique(variables[rows]).tolist():
        own = rows[variables[rows] == variable]
        for part in np.array_split(own, -(-len(own) // step)):
            block = PointBlock(points[part], exact=True)
            readings.append(Reading(part, variable, block, dtype))
    return readings


@dataclass(frozen=True)
class Ensemble:
    """All realisations of a seed."""

    sampler: Sampler
    model: ExpandedModel
    stream: Stream
    turn: np.ndarray | None = None  # from a rotated grid's space to the world
    drawn_together: ClassVar[int] = 1  # realisations that `read` holds at a time, on each thread

    def __call__(
        self, realization_ids: range, block: Block, variable: int, dtype: np.dtype, backend: Backend
    ) -> Array:
        out = backend.empty((len(realization_ids), *block.shape), dtype)
        for i, values in enumerate(out):
            (member,) = self._members(realization_ids[i : i + 1])
            self._evaluate(values, member, block, variable, backend)
        return out

    def draw(self, streams: list[Stream]) -> Sequence[Realization]:
        """The realisation of each stream, which is kept for this process's other tasks."""
        sampler = self.sampler
        return [_DRAWN.get((sampler.identity, s), partial(sampler.draw, s)) for s in streams]

    def at(
        self,
        realization_ids: range,
        points: np.ndarray,
        variables: np.ndarray,
        device: str,
        threads: int,
    ) -> np.ndarray:
        """Float64 values (realisation, n) of `variables[i]` at `points[i]`."""
        rows, pieces = np.arange(len(points)), -(-threads // len(realization_ids))
        readings = point_readings(points, variables, rows, np.dtype(np.float64), pieces)
        return self.read(realization_ids, readings, device, threads)

    def read(
        self, realization_ids: range, readings: list[Reading], device: str, threads: int
    ) -> np.ndarray:
        """Float64 values (realisation, site)."""
        out = np.empty((len(realization_ids), sum(len(reading.rows) for reading in readings)))
        groups = spans(len(out), min(self.drawn_together, len(out) // threads))

        def fill(job: tuple[tuple[np.ndarray, _Member], Reading]) -> None:
            (row, member), reading = job
            block, dtype, picks = reading.block, reading.dtype, reading.picks
            with reserve(device, 2 * math.prod(block.shape) * dtype.itemsize) as backend:
                values = backend.empty(block.shape, dtype)
                self._evaluate(values, member, block, reading.variable, backend)
                flat = values.reshape(-1)
                picked = flat if picks is None else flat[backend.share(picks)]
                row[reading.rows] = backend.get(picked)

        def fill_group(group: slice) -> None:
            rows = zip(out[group], self._members(realization_ids[group]), strict=True)
            for_each(fill, itertools.product(rows, readings), -(-threads // len(groups)))

        for_each(fill_group, groups, threads)
        return out

    def _members(self, realization_ids: range) -> list[_Member]:
        streams = [self.stream.child(number) for number in realization_ids]
        drawn = self.draw(streams) if self.model.terms else [None] * len(streams)
        return list(zip(streams, drawn, strict=True))

    def _evaluate(
        self, out: Array, member: _Member, block: Block, variable: int, backend: Backend
    ) -> None:
        stream, drawn = member
        if drawn is None:
            out[...] = 0
        else:
            drawn.evaluate(out, block, variable, backend)
        if self.model.nugget[variable, variable]:
            self._add_nugget(out, stream, block, variable, backend)

    def _add_nugget(
        self, out: Array, stream: Stream, block: Block, variable: int, backend: Backend
    ) -> None:
        if self.turn is not None:  # noise belongs to a place in the world
            x, y, *z = place_codes(turned(self.turn, block.coordinates))
            if not isinstance(block, GridBlock):
                y, z = sum(z, y), []
            rows, columns = sum(z, np.zeros(1, np.uint64)).ravel(), (x + y).ravel()
        elif isinstance(block, GridBlock):
            columns, *others = place_codes(block.coordinates)
            rows = sum(others, np.zeros(1, np.uint64)).ravel()
        else:
            rows, columns = np.zeros(1, np.uint64), point_codes(block.points)
        table, columns = out.reshape(len(rows), len(columns)), backend.put(columns)
        for source, weight in enumerate(cholesky(self.model.nugget)[variable].tolist()):
            keyed = backend.put(rows + stream.child("nugget", source).key())
            for part in spans(len(rows) if weight else 0, backend.working_bytes // columns.nbytes):
                noise = backend.xp.empty_like(table[part])
                backend.noise(noise, keyed[part], columns)
                noise *= weight
                table[part] += noise


def threads_per_batch(batches: tuple[int, ...]) -> int:
    """Those that a task should start. Many batches keep the scheduler's own threads busy."""
    have = resources()
    return 1 if len(batches) >= 2 * have.threads * have.workers else have.threads


def pointwise_prior(
    request: Request,
    sampler: Sampler,
    preferred: dict[str, int],
    target: int,
    draw_bytes: int | None = None,
) -> Prior:
    """Chunks of about `target` values that start from the `preferred` shape.

    If a realisation is known to take at most `draw_bytes`, more of them may be kriged together.
    """
    sizes = request.sizes
    cells = np.prod(request.domain.shape, dtype=float)
    # A realisation has a fixed cost, worth about 2¹⁷ values, so a chunk takes fewer small ones.
    batch = max(1, int(target // (cells + 2**17)))
    if request.observed is not None and draw_bytes:
        room = min(int(target // cells), _BATCH_BYTES // draw_bytes, request.realizations // 4)
        batch = max(batch, min(room, _KRIGED_TOGETHER))
    wanted = request.chunks_by_dimension
    if wanted.get("realization", "auto") == "auto":
        wanted = wanted | {"realization": batch}
    chunks = choose_chunks(wanted, sizes, preferred, target)

    ensemble, at_data = Ensemble(sampler, request.model, request.stream, request.domain.turn), None
    if (observed := request.observed) is not None:
        at = partial(ensemble.at, points=observed.points, variables=observed.variable)
        at = partial(at, device=request.device, threads=threads_per_batch(chunks[0]))
        at_data = per_batch(f"prior-{request.name}", operator.call, at, chunks[0])
    return Prior(chunks, evaluate=ensemble, at_data=at_data)
