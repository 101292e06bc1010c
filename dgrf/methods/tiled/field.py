"""The field on any box of nodes, from the noise around that box alone.

    Z_l = f_l * (white noise of level l) + Z_(l+1), interpolated;        the field is Z_0

The noise is named by realisation, level and node, and every filter is finite, so two boxes agree to
round-off wherever they overlap.
"""

import math
from dataclasses import dataclass

import numpy as np

from dgrf.core.parallel import for_each, spans
from dgrf.core.random import Stream, index_codes
from dgrf.core.types import Array
from dgrf.domains import Block, GridBlock
from dgrf.kernels import Backend
from dgrf.kernels.backend import reserve
from dgrf.kernels.tiles import Filter
from dgrf.methods.pointwise import Ensemble
from dgrf.methods.tiled.levels import Level, Levels
from dgrf.methods.tiled.octaves import coarser_nodes, widened

# Rising node numbers along z, y and x. An axis that the grid lacks has the one node 0.
Nodes = list[np.ndarray]
# The most values that are computed at once to read scattered nodes.
_MOST_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class TiledField:
    """All realisations of a seed. `name` is equal for equal `levels`."""

    name: str
    levels: Levels
    origin: np.ndarray  # (x, y, z), as are the steps
    steps: np.ndarray
    stream: Stream
    nugget: Ensemble

    def __call__(
        self, realization_ids: range, block: Block, variable: int, dtype: np.dtype, backend: Backend
    ) -> Array:
        assert isinstance(block, GridBlock)
        each = zip(block.axes, self.origin, self.steps, strict=True)
        nodes = [
            np.rint((a.coordinates - start) / step).astype(np.int64) for a, start, step in each
        ]
        order = [slice(None, None, -1 if n[0] > n[-1] else 1) for n in nodes[::-1]]
        rising = [n[way] for n, way in zip(nodes[::-1], order, strict=True)]
        values = self.on_nodes(realization_ids, rising, variable, dtype, backend)
        values = backend.xp.ascontiguousarray(values[:, *order])
        if self.nugget.model.nugget[variable, variable]:
            values += self.nugget(realization_ids, block, variable, dtype, backend)
        return values

    def on_nodes(
        self, realization_ids: range, nodes: Nodes, variable: int, dtype: np.dtype, backend: Backend
    ) -> Array:
        """Values without the nugget at all combinations of rising `nodes`, slowest axis first."""
        shape = (len(realization_ids), *map(len, nodes))
        out = backend.empty(shape, dtype)
        # Coarse levels are mostly halo, so small boxes need more room than their values do.
        room = math.prod(side + 4 * len(self.levels.interpolator) for side in shape[1:])
        for part in spans(len(out), _MOST_VALUES // room):
            codes = index_codes(np.array(realization_ids[part]), 3)
            self._fill(out[part], 0, nodes, codes, variable, backend)
        return out

    def at_nodes(
        self,
        nodes: np.ndarray,
        variables: np.ndarray,
        points: np.ndarray,
        dtype: np.dtype,
        device: str,
        realization_ids: range,
        threads: int,
    ) -> np.ndarray:
        """Float64 values (realisation, n) at `nodes` (n, d), whose coordinates are `points`."""
        out = self.nugget.at(realization_ids, points, variables, device, threads)

        def fill(job: tuple[np.ndarray, slice]) -> None:
            rows, part = job
            found = [np.unique(column, return_inverse=True) for column in nodes[rows].T[::-1]]
            axes, ids = [axis for axis, _ in found], realization_ids[part]
            with reserve(
                device, 2 * len(ids) * math.prod(map(len, axes)) * dtype.itemsize
            ) as backend:
                values = backend.get(self.on_nodes(ids, axes, variables[rows[0]], dtype, backend))
            out[part, rows] += values[np.arange(len(ids))[:, None], *(where for _, where in found)]

        jobs = []
        for variable in np.unique(variables):
            for rows in self._clusters(nodes, np.flatnonzero(variables == variable))[0]:
                size = math.prod(len(np.unique(column)) for column in nodes[rows].T)
                step = min(_MOST_VALUES // size, -(-len(realization_ids) // threads))
                jobs += [(rows, part) for part in spans(len(realization_ids), step)]
        for_each(fill, jobs, threads)
        return out

    def _clusters(self, nodes: np.ndarray, rows: np.ndarray) -> tuple[list[np.ndarray], float]:
        """`rows` in the groups whose boxes make least work, and that work."""
        sides = np.ptp(nodes[rows], axis=0)[::-1] + 1
        whole, least = (self._work(box) for box in (sides, np.ones_like(sides)))
        fits = sides.prod(dtype=float) <= 2 * _MOST_VALUES
        if fits and whole <= 2 * least:
            return [rows], whole
        along = nodes[rows, len(sides) - 1 - sides.argmax()]
        low = along <= (along.min() + along.max()) // 2
        (first, one), (second, other) = (self._clusters(nodes, rows[part]) for part in (low, ~low))
        return ([rows], whole) if fits and whole <= one + other else (first + second, one + other)

    def _work(self, sides: np.ndarray) -> float:
        """About how much noise a box needs."""
        margin = 4 * len(self.levels.interpolator)
        boxes = (
            np.divide(sides, 2.0**n) + margin * (1 - 0.5**n) + 2 * np.array(level.halos)
            for n, level in enumerate(self.levels.each)
            if level
        )
        return 1 + sum(float(box.prod()) for box in boxes)

    def _fill(
        self,
        out: Array,
        number: int,
        nodes: Nodes,
        codes: np.ndarray,
        variable: int,
        backend: Backend,
    ) -> None:
        """Set `out` to the sum of this level and all coarser ones."""
        levels, xp = self.levels, backend.xp
        if number + 1 < len(levels.each):
            wider = [coarser_nodes(axis, len(levels.interpolator)) for axis in nodes]
            values = xp.empty((len(out), *map(len, wider)), out.dtype)
            self._fill(values, number + 1, wider, codes, variable, backend)
            # The last axis first, as it is the slowest to refine and the array is smallest then.
            for axis in reversed(range(len(nodes))):
                halves = 2 * np.searchsorted(wider[axis], nodes[axis] >> 1) + (nodes[axis] & 1)
                shape = (*values.shape[: axis + 1], len(halves), *values.shape[axis + 2 :])
                coarse, values = values, xp.empty(shape, out.dtype) if axis else out
                outer, inner = math.prod(shape[: axis + 1]), math.prod(shape[axis + 2 :])
                fine, coarse = (array.reshape(outer, -1, inner) for array in (values, coarse))
                backend.refine(fine, coarse, halves, levels.interpolator)
            del coarse  # half the size of `out`, and the filtering needs the room
        else:
            out[...] = 0
        if level := levels.each[number]:
            self._add_level(out, number, level, nodes, codes, variable, backend)

    def _add_level(
        self,
        out: Array,
        number: int,
        level: Level,
        nodes: Nodes,
        codes: np.ndarray,
        variable: int,
        backend: Backend,
    ) -> None:
        # Noise far from any wanted node is left out, and what remains is filtered as one box.
        drawn = [widened(axis, halo, halo) for axis, halo in zip(nodes, level.halos, strict=True)]
        sides = tuple(len(axis) - 2 * halo for axis, halo in zip(drawn, level.halos, strict=True))
        box = out if sides == out.shape[1:] else backend.xp.zeros((len(out), *sides), out.dtype)
        lacking = 3 - len(nodes)
        x, y, z = (
            index_codes(axis, a) for a, axis in enumerate([*drawn[::-1], *[np.zeros(1)] * lacking])
        )
        mixing = self.levels.mixing[variable]
        sources = np.arange(len(mixing))
        keys = codes[:, None] + index_codes(number * 2**16 + sources, 4) + self.stream.key()
        if len(level.taps) == 1:
            parts = [(0, 0, mixing)]
        else:
            parts = [(variable, n, mixing[variable] * (sources == n)) for n in range(len(mixing))]
        for field, noise, weights in parts:
            if weights.any() and level.taps[field, noise].any():
                taps = level.whole(field, noise)[*[None] * lacking]
                backend.moving_average(
                    box.reshape(len(out), *[1] * lacking, *sides),
                    np.ascontiguousarray(keys[:, weights != 0]),
                    weights[weights != 0],
                    (z, y, x),
                    Filter(f"{self.name}-{number}-{field}-{noise}", taps),
                )
        if box is not out:
            for axis, (wanted, held, halo) in enumerate(
                zip(nodes, drawn, level.halos, strict=True)
            ):
                if len(wanted) < box.shape[axis + 1]:
                    picks = backend.put(np.searchsorted(held, wanted) - halo)
                    box = backend.xp.take(box, picks, axis=axis + 1)
            out += box
