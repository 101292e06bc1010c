"""Computes some of a store's blocks again, and compares them with what it holds."""

from functools import partial

import dask.array as da
import numpy as np

from dgrf import lazy
from dgrf._version import __version__
from dgrf.core.random import SEED_TOLERANCE
from dgrf.io.store.blocks import Marks, visit_blocks
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.location import Location
from dgrf.io.store.plan import Plan
from dgrf.io.store.tasks import Objects
from dgrf.kriging.variance_tree import TOLERANCE as VARIANCE_TOLERANCE
from dgrf.lazy.batches import provenances_in

# A transform with steps or steep tails magnifies round-off at a few nodes, which may differ.
_OUTLIERS = 1e-3
# A correction between versions may touch only a few nodes too, such as those at data or in a tail.
_OUTLIERS_ACROSS_VERSIONS = 1e-5


def differing(
    location: Location, plan: Plan, among: Marks, sample: int, random: np.random.Generator
) -> tuple[int, list[str]]:
    """How many blocks were compared, up to `sample` of each array, and the keys that differ."""
    chosen: Marks = {}
    functions = {}
    for layout in plan.record.layouts:
        numbers = np.flatnonzero(among[layout.name])
        array = plan.arrays[layout.name]
        if all(made.independent for made in provenances_in(array)):
            numbers = random.permutation(numbers)
        elif numbers.size:  # neighbours, since each further realisation costs a whole FFT
            numbers = np.roll(numbers, -random.integers(numbers.size))
        chosen[layout.name] = np.zeros(layout.count, bool)
        chosen[layout.name][numbers[:sample]] = True
        functions[layout.name] = partial(
            Objects(location, layout).agrees, _tolerance(array), _outliers(plan, array)
        )
    keys = []

    def compared(layout: ArrayLayout, number: int, agrees: bool) -> None:
        if not agrees:
            keys.append(layout.key(layout.index(number)))

    visit_blocks(plan, chosen, functions, compared)
    return sum(int(marks.sum()) for marks in chosen.values()), sorted(keys)


def _outliers(plan: Plan, array: da.Array) -> float:
    if plan.record.version == __version__:
        return _OUTLIERS
    made = lazy.provenance_of(array)
    return 0.0 if made and made.recipe.transform is None else _OUTLIERS_ACROSS_VERSIONS


def _tolerance(array: da.Array) -> float:
    """What dgrf promises of an array in the model's units. One smooth block may vary far less."""
    made = lazy.provenance_of(array)
    if made is None or made.recipe.transform is not None:
        return 0.0
    name, result = made.variable, ""
    if made.recipe.method is None:  # kriging names its results as in "vp_variance"
        name, _, result = name.rpartition("_")
    model = made.recipe.expand()
    sigma = float(model.sigmas[model.names.index(name) if model.names else 0])
    if result == "variance":
        return VARIANCE_TOLERANCE * sigma**2
    return SEED_TOLERANCE[made.recipe.dtype] * sigma
