"""What SRM and turning bands share: a realisation is a small value that any block can evaluate."""

import operator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from dgrf.core.parallel import SizedCache, for_each, spans
from dgrf.core.random import Stream, place_codes, point_codes
from dgrf.core.types import Array
from dgrf.domains import Block, GridBlock, PointBlock
from dgrf.domains.rotated import turned
from dgrf.kernels import Backend, select
from dgrf.lazy import choose_chunks, per_batch, resources
from dgrf.methods.base import Prior, Request
from dgrf.methods.cholesky import cholesky
from dgrf.models import ExpandedModel

# Drawing is repeatable, so each process draws for itself, once, and no task carries the result.
_DRAWN = SizedCache(2**28)


class Realization(Protocol):
    @property
    def nbytes(self) -> int: ...

    def evaluate(self, out: Array, block: Block, variable: int, backend: Backend) -> None:
        """Set `out`, which has the block's shape, to the field without its nugget."""


class Sampler(Protocol):
    """A method, set up for one model."""

    @property
    def identity(self) -> str:
        """Equal for samplers that draw equal realisations."""

    def draw(self, stream: Stream) -> Realization: ...


@dataclass(frozen=True)
class Ensemble:
    """All realisations of a seed."""

    sampler: Sampler
    model: ExpandedModel
    stream: Stream
    turn: np.ndarray | None = None  # from a rotated grid's space to the world

    def __call__(
        self, realization_ids: range, block: Block, variable: int, dtype: np.dtype, backend: Backend
    ) -> Array:
        out = backend.xp.empty((len(realization_ids), *block.shape), dtype)
        for values, number in zip(out, realization_ids, strict=True):
            stream = self.stream.child(number)
            if self.model.terms:
                self._drawn(stream).evaluate(values, block, variable, backend)
            else:
                values[...] = 0
            if self.model.nugget[variable, variable]:
                self._add_nugget(values, stream, block, variable, backend)
        return out

    def at(
        self,
        realization_ids: range,
        points: np.ndarray,
        variables: np.ndarray,
        device: str,
        threads: int,
    ) -> np.ndarray:
        """Float64 values (realisation, n) of `variables[i]` at `points[i]`."""
        backend, out = select(device), np.empty((len(realization_ids), len(points)))

        def fill(job: tuple[int, int, np.ndarray]) -> None:
            i, variable, rows = job
            values = self(
                realization_ids[i : i + 1], PointBlock(points[rows]), variable, out.dtype, backend
            )
            out[i, rows] = backend.get(values[0])

        groups = [(int(v), np.flatnonzero(variables == v)) for v in np.unique(variables)]
        step = max(256, len(points) // (2 * threads) + 1)
        parts = [(v, rows[part]) for v, rows in groups for part in spans(len(rows), step)]
        for_each(fill, [(i, *part) for i in range(len(realization_ids)) for part in parts], threads)
        return out

    def _drawn(self, stream: Stream) -> Realization:
        return _DRAWN.get((self.sampler.identity, stream), lambda: self.sampler.draw(stream))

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


def pointwise_prior(
    request: Request, sampler: Sampler, preferred: dict[str, int], target: int
) -> Prior:
    """Chunks of about `target` values that start from the `preferred` shape."""
    sizes = request.sizes
    cells = np.prod(request.domain.shape, dtype=float)
    # A realisation has a fixed cost, worth about 2¹⁷ values, so a chunk takes fewer small ones.
    batch = max(1, int(target // (cells + 2**17)))
    wanted = request.chunks_by_dimension
    if wanted.get("realization", "auto") == "auto":
        wanted = wanted | {"realization": batch}
    chunks = choose_chunks(wanted, sizes, preferred, target)

    ensemble, at_data = Ensemble(sampler, request.model, request.stream, request.domain.turn), None
    if (observed := request.observed) is not None:
        at = partial(ensemble.at, points=observed.points, variables=observed.variable)
        at = partial(at, device=request.device, threads=resources().threads)
        at_data = per_batch(f"prior-{request.name}", operator.call, at, chunks[0])
    return Prior(chunks, evaluate=ensemble, at_data=at_data)
