"""How a field is cut into blocks. The choice never depends on the machine."""

import math
from collections.abc import Mapping, Sequence

from dgrf.core import checks
from dgrf.core.errors import DgrfError

Chunks = tuple[tuple[int, ...], ...]

_MOST_CHUNKS = 2**25


def choose_chunks(
    wanted: int | str | Mapping[str, int | str],
    sizes: Mapping[str, int],
    preferred: Mapping[str, int],
    target: int,
) -> Chunks:
    """Chunks for dimensions of `sizes`, slowest first.

    `wanted` is "auto", one number for every dimension of space, or a dict by dimension, where -1 is
    the whole. Automatic dimensions start from `preferred`, and the shortest grow until a chunk has
    about `target` values.
    """
    if isinstance(wanted, Mapping):
        given = {checks.choice("dimension in chunks", dim, sizes): v for dim, v in wanted.items()}
    else:
        given = {dim: wanted for dim in sizes if dim != "realization"}
    fixed = {dim: _size(v, sizes[dim]) for dim, v in given.items() if not _is_auto(v)}
    shape = {dim: min(size, preferred.get(dim, 1)) for dim, size in sizes.items()} | fixed
    free = [dim for dim in sizes if dim not in fixed]
    while math.prod(shape.values()) > target and (large := [d for d in free if shape[d] > 1]):
        dim = max(large, key=shape.__getitem__)
        shape[dim] = math.ceil(shape[dim] / 2)
    while 2 * math.prod(shape.values()) <= target and (
        small := [dim for dim in reversed(free) if shape[dim] < sizes[dim]]
    ):
        dim = min(small, key=shape.__getitem__)
        shape[dim] = min(2 * shape[dim], sizes[dim])
    for dim in free:  # even out, so that no sliver is left at the end
        shape[dim] = math.ceil(sizes[dim] / math.ceil(sizes[dim] / shape[dim]))
    total = math.prod(math.ceil(sizes[dim] / shape[dim]) for dim in sizes)
    if total > _MOST_CHUNKS:
        raise DgrfError(
            f"Chunks of {shape} would number {total:,}, and the limit is {_MOST_CHUNKS:,}; "
            "give larger chunks."
        )
    return tuple(regular(sizes[dim], shape[dim]) for dim in sizes)


def regular(size: int, step: int) -> tuple[int, ...]:
    whole, rest = divmod(size, step)
    return (step,) * whole + ((rest,) if rest else ())


def slices(chunks: Sequence[int]) -> list[slice]:
    result, start = [], 0
    for size in chunks:
        result.append(slice(start, start + size))
        start += size
    return result


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _size(value: object, whole: int) -> int:
    if isinstance(value, list | tuple | str):
        raise DgrfError(
            f'chunks must be "auto", one number or a dict by dimension, not {checks.show(value)}.'
        )
    return whole if value == -1 else min(whole, checks.count("chunks", value))
