"""One real FFT there and back, of any size: transform the local axes, rechunk, transform the rest.

Arrays have the axes (variable, realisation, A, B, C). A *slab* is a range of A, and a *pencil*
holds all of A for a range of B, or of C where B has length 1. A filter has a pair of
variables in place of each one, and one realisation.
"""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import dask
import dask.array as da
import numpy as np

from dgrf.core import allowance
from dgrf.core.errors import DgrfError
from dgrf.lazy.arrays import assemble
from dgrf.lazy.chunks import regular
from dgrf.lazy.fft_blocks import (
    Stages,
    Step,
    Variable,
    Whole,
    WholeFilter,
    Window,
    filter_shape,
    slab_type,
    spectrum_shape,
    whole_bytes,
)
from dgrf.lazy.members import Sizes, rebatchable, rebatched, renamed
from dgrf.lazy.resources import current_client, format_bytes, resources

if TYPE_CHECKING:
    from distributed import Worker

# Values in a block that is sent between workers.
BLOCK = 2**23
# The most that one task transforms whole: values of one variable, and bytes in all.
_WHOLE, _WHOLE_BYTES = 2**26, 2**30


@dataclass(frozen=True)
class SlabLayout:
    """Chunks of realisations, and the rows of a slab; None to transform each field in one task."""

    realizations: tuple[int, ...]
    rows: int | None


def fits_one_task(stages: Stages) -> bool:
    small = task_bytes(stages, SlabLayout((1,), None)) <= _WHOLE_BYTES
    return small and math.prod(stages.period) <= _WHOLE


def make_filter(name: str, stages: Stages, layout: SlabLayout) -> da.Array:
    """The triangular factors of the spectrum, as pencils."""
    pairs, _, a, _, k = shape = filter_shape(stages)
    if layout.rows is None:
        whole = WholeFilter(stages, resources().threads)
        return assemble(name, whole, tuple((size,) for size in shape), stages.dtype)
    inputs, lead = [], ((pairs,), (1,))
    if stages.filter_rows:
        rows = regular(stages.filter_rows, max(1, layout.rows // (stages.variables + 1)))
        source, chunks = Step(stages, "filter_slab"), (*lead, rows, stages.period[1:2], (k,))
        slabs = assemble(f"slabs-{name}", source, chunks, slab_type(stages))
        inputs = [(_to_pencils(slabs, stages, layout), _ALL)]
    pencils = (*lead, (a,), *_pencils(stages, layout))
    return assemble(name, Step(stages, "filter_pencil"), pencils, stages.dtype, inputs)


def apply_filter(
    name: str, stages: Stages, layout: SlabLayout, factors: da.Array, noise: da.Array | None = None
) -> da.Array:
    """The filtered fields, in slabs. `noise` replaces that of `stages`."""
    noise = None if noise is None else noise.copy()  # safe from the user's later assignments

    @allowance.carried
    def rebuild(sizes: Sizes) -> da.Array:
        own = noise if noise is None or noise.shape[1] == 1 else rebatched(noise, 1, sizes)
        return _filtered(renamed(name, sizes), stages, SlabLayout(sizes, layout.rows), factors, own)

    return rebatchable(_filtered(name, stages, layout, factors, noise), 1, rebuild)


def _filtered(
    name: str, stages: Stages, layout: SlabLayout, factors: da.Array, noise: da.Array | None
) -> da.Array:
    lead = (stages.variables,), layout.realizations
    given = [] if noise is None else [(noise, _ALL)]
    filters: list[tuple[da.Array, tuple[int | None, ...]]] = [(factors, (0, None, 2, 3, 4))]
    if layout.rows is None:
        threads = resources().threads if len(layout.realizations) == 1 else 1
        chunks = (*lead, *((size,) for size in stages.kept))
        return assemble(name, Whole(stages, threads), chunks, stages.dtype, filters + given)

    a, b, k = spectrum_shape(stages)
    spectral = np.result_type(stages.dtype, np.complex64)
    if stages.starts_in_space:
        chunks = (*lead, regular(a, layout.rows), (b,), (k,))
        slabs = assemble(f"forward-{name}", Step(stages, "forward"), chunks, spectral, given)
        filters.append((_to_pencils(slabs, stages, layout), _ALL))
    chunks = (*lead, stages.kept[:1], *_pencils(stages, layout))
    pencils = assemble(f"middle-{name}", Step(stages, "middle"), chunks, spectral, filters)
    rows = regular(stages.kept[0], layout.rows)
    slabs = rechunk(pencils, {2: rows, 3: -1, 4: -1})
    chunks = (*lead, rows, stages.kept[1:2], stages.kept[2:])
    return assemble(name, Step(stages, "backward"), chunks, stages.dtype, [(slabs, _ALL)])


def variable(fields: da.Array, number: int, window: Window) -> da.Array:
    """`fields[number][:, *window]`, without the copy that Dask would make of each block."""
    name = f"variable-{number}-{fields.name}"
    inputs: list[tuple[da.Array, tuple[int | None, ...]]] = [(fields, (None, 0, 1, 2, 3))]
    if max(fields.numblocks[2:]) > 1:
        whole = assemble(name, Variable(number), fields.chunks[1:], fields.dtype, inputs, True)
        return whole[:, *window]
    # Dask's own slicing would add a task for each block, which a single member would notice.
    sides = [(part.stop - part.start,) for part in window if isinstance(part, slice)]
    source, inputs = Variable(number, window), [(fields, (None, 0, None, None, None))]
    return assemble(name, source, (fields.chunks[1], *sides), fields.dtype, inputs, True)


def task_bytes(stages: Stages, layout: SlabLayout) -> int:
    """The most that one task holds at once."""
    if layout.rows is None:
        return whole_bytes(stages, layout.realizations[0])
    a, b, k = spectrum_shape(stages)
    m, value = stages.variables, 2 * stages.dtype.itemsize
    across, along = _pencils(stages, layout)
    block = max(layout.rows * b * k, a * across[0] * along[0])
    return 5 * m * max(m, layout.realizations[0]) * block * value


def check_room(stages: Stages, layout: SlabLayout) -> None:
    """Refuse, with numbers, a transform that the current scheduler cannot hold."""
    have, m = resources(), stages.variables
    a, b, k = spectrum_shape(stages)
    spectrum = m * layout.realizations[0] * a * b * k * 2 * stages.dtype.itemsize
    tasks = have.threads if layout.rows or len(layout.realizations) > 1 else 1
    need = task_bytes(stages, layout) * tasks
    size = "×".join(str(n) for n in stages.period[::-1] if n > 1)
    if layout.rows and not have.distributed:
        need += int(2.5 * spectrum)
    if need > 0.9 * have.memory:
        remedy = "Give the workers more memory or fewer threads"
        if layout.rows and not have.distributed:
            remedy = "Use a distributed.Client with workers, which rechunk on disk"
        raise DgrfError(
            f"An FFT of {size} needs about {format_bytes(need)} in one process, and there is "
            f"{format_bytes(have.memory)}. {remedy}, or use method='srm'."
        )
    if layout.rows and (client := current_client()):
        filters = filter_shape(stages)[0] * stages.filter_rows * b * k * slab_type(stages).itemsize
        scratch = ((1 + stages.starts_in_space) * spectrum + filters) // have.workers
        free = min(client.run(_free_scratch).values(), default=scratch)
        if scratch > free:
            raise DgrfError(
                f"An FFT of {size} needs about {format_bytes(scratch)} of scratch disk per worker, "
                f"and there is {format_bytes(free)}. Point Dask's temporary-directory at a larger "
                "disk, or use method='srm'."
            )


_ALL = (0, 1, 2, 3, 4)


def _free_scratch(dask_worker: "Worker") -> int:
    # Workers whose folders lie side by side share the disk.
    folder = Path(dask_worker.local_directory)
    sharing = sum(path.is_dir() for path in folder.parent.glob("worker-*"))
    return shutil.disk_usage(folder).free // max(1, sharing)


def _pencils(stages: Stages, layout: SlabLayout) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Chunks of B and K that make as many pencils as there are slabs."""
    a, b, k = spectrum_shape(stages)
    share = (layout.rows or a) / a
    if b > 1:
        return regular(b, math.ceil(b * share)), (k,)
    return (b,), regular(k, math.ceil(k * share))


def _to_pencils(slabs: da.Array, stages: Stages, layout: SlabLayout) -> da.Array:
    return rechunk(slabs, dict(enumerate((-1, *_pencils(stages, layout)), start=2)))


def rechunk(array: da.Array, chunks: dict[int, int | tuple[int, ...]]) -> da.Array:
    """A rechunk that moves everything, by the method that suits the current scheduler."""
    # Only the peer-to-peer method works through the disk in bounded memory.
    have = resources()
    one_field = array.nbytes // array.numblocks[1]
    large = have.distributed and one_field > have.memory * have.workers / 16
    method = dask.config.get("array.rechunk.method", None) or ("p2p" if large else "tasks")
    # A huge threshold keeps Dask from adding passes through intermediate layouts.
    return array.rechunk(chunks, method=method, threshold=None if large else 10**6)
