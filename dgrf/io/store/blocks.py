"""Visits chosen blocks of a store's arrays, in batches."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from dgrf.core.parallel import spans
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.plan import Plan
from dgrf.lazy import batches
from dgrf.lazy.batches import Visit

Result = TypeVar("Result")
Marks = dict[str, np.ndarray]  # for each array, a flag for each block

# Small fields of an FFT method share a graph, up to this many values.
_VALUES_PER_GRAPH = 2**26


def values_in(layout: ArrayLayout, marked: np.ndarray) -> int:
    total = marked.reshape(layout.counts)
    for along in reversed(layout.chunks):
        total = np.einsum("...i,i", total, np.array(along, np.int64))
    return int(total)


def visit_blocks(
    plan: Plan,
    wanted: Marks,
    functions: Mapping[str, Callable[..., Result]],
    report: Callable[[ArrayLayout, int, Result], None],
    compute: bool = True,
) -> None:
    """Call each array's function on its wanted blocks, or only on their indices."""
    layouts = [layout for layout in plan.record.layouts if wanted[layout.name].any()]
    groups: dict[tuple[int, ...], list[ArrayLayout]] = {}
    for layout in layouts:  # the variables of one field share work, block by block
        groups.setdefault(layout.counts, []).append(layout)
    for group in groups.values():
        step, overlap = _batching(plan, group) if compute else (batches.batch_size(), True)
        each = (
            [
                Visit(
                    functions[a.name], a.index(n), plan.arrays[a.name] if compute else None, (a, n)
                )
                for n in numbers.tolist()
                for a in group
                if wanted[a.name][n]
            ]
            for numbers in _batches(np.any([wanted[a.name] for a in group], axis=0), step, overlap)
        )
        batches.visit_all(each, lambda visit, result: report(*visit.label, result), overlap)


def _batching(plan: Plan, group: list[ArrayLayout]) -> tuple[int, bool]:
    """The blocks to a batch, and whether they are independent, so that any will do."""
    arrays, first, step = [plan.arrays[a.name] for a in group], group[0], batches.batch_size()
    ensemble = first.dims[0] == "realization"
    each = first.count // first.counts[0] if ensemble else first.count
    if each > 1 and not all(o.independent for a in arrays for o in batches.provenances_in(a)):
        # Every block of an FFT needs all the others of its realisation.
        together = max(1, min(_VALUES_PER_GRAPH // math.prod(first.block), step) // each)
        step, independent = each * together, False
    else:
        independent = True
    if any(a.name not in plan.record.sources for a in group) and batches.shares_work(arrays, step):
        return first.count, False
    return step, independent


def _batches(wanted: np.ndarray, step: int, independent: bool) -> Iterator[np.ndarray]:
    held = np.empty(0, np.intp)
    for part in spans(len(wanted), step):
        held = np.concatenate([held, part.start + np.flatnonzero(wanted[part])])
        if len(held) >= step or not independent:
            yield held[:step]
            held = held[step:]
    yield held
