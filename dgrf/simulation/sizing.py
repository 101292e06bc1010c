"""Which fields are small enough to do without compiled kernels."""

import functools
import math
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from dgrf.core import allowance
from dgrf.core.values import digest
from dgrf.simulation.recipe import Recipe

Rest = ParamSpec("Rest")
Result = TypeVar("Result")

# Up to each of these, the plain twins take a few tenths of a second at most: values in all;
# realisations, each of which has waves or lines of its own; data; and pairs of a node and a datum.
_VALUES, _REALIZATIONS, _DATA, _PAIRS = 2**18, 32, 1000, 2**24
# Off a grid, each simulated value is a sum over all waves or lines.
_SCATTERED_VALUES = 2**12


def sized(
    build: Callable[Concatenate[Recipe, Rest], Result],
) -> Callable[Concatenate[Recipe, Rest], Result]:
    """Have `build`, and the tasks that it plans, work on the allowance of its recipe."""

    @functools.wraps(build)
    def within(recipe: Recipe, /, *arguments: Rest.args, **keywords: Rest.kwargs) -> Result:
        seconds = allowance.for_small_job(digest(recipe)) if _is_small(recipe) else 0.0
        with allowance.allow(seconds):
            return build(recipe, *arguments, **keywords)

    return within


def _is_small(recipe: Recipe) -> bool:
    nodes, realizations = math.prod(recipe.domain.shape), recipe.realizations or 1
    data = 0 if recipe.data is None else len(recipe.data.points)
    scattered = recipe.method is not None and not recipe.domain.space.axes
    return (
        nodes * realizations <= (_SCATTERED_VALUES if scattered else _VALUES)
        and realizations <= _REALIZATIONS
        and data <= _DATA
        and nodes * data <= _PAIRS
    )
