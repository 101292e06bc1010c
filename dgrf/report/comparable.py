"""A transformed field and its references, brought to one space in which to compare them.

The references go out through the field's transforms and come back beside it. So whatever a
transform loses for good, both lose alike.
"""

from dataclasses import dataclass

import numpy as np

from dgrf.report.sample import Sample
from dgrf.simulation.problem import GaussianProblem
from dgrf.transforms import Affine, ArrayMean, Facies, Transform

# Steps that a user gives in other words.
_UNNAMED: dict[type, str] = {ArrayMean: "the mean", Affine: "the rescaling"}


@dataclass(frozen=True)
class Space:
    values: np.ndarray  # the field, then each reference
    gaussian: bool  # whether the model's formulas describe them
    text: str


def common_space(
    field: np.ndarray,
    references: np.ndarray,
    conditions: GaussianProblem,
    variable: int,
    sample: Sample,
    member: int,
) -> Space:
    steps = [s.for_realizations(range(member, member + 1)) for s in conditions.steps[variable]]
    domain, coordinates = conditions.recipe.domain, sample.coordinates
    backgrounds = [s.background and sample.of(s.background.on(domain)) for s in steps]

    def outward(values: np.ndarray) -> np.ndarray:
        for step, background in zip(steps[::-1], backgrounds[::-1], strict=True):
            values = step.from_gaussian(values, coordinates, background)
        return values.astype(field.dtype)

    with np.errstate(all="ignore"):
        values = np.concatenate([field[None], *(outward(one[None]) for one in references)])
        kept = list(steps)
        for step, background in zip(steps, backgrounds, strict=True):
            if isinstance(step, Facies):  # whose codes say more than their classes' means
                break
            undone = step.to_gaussian(values.astype(float), coordinates, background)
            if not np.isfinite(undone).all():
                break
            values, kept = undone, kept[1:]
    if not steps:
        return Space(values, True, "")
    loss = np.std(values[1:] - references) / (conditions.model.sigmas[variable] or 1)
    if not kept and loss < 0.1:
        return Space(values, True, f"Compared on the Gaussian side, after undoing {_names(steps)}.")
    undone_steps = steps[: len(steps) - len(kept)]
    where = (
        f"after undoing {_names(undone_steps)} as far as may be" if undone_steps else "as stored"
    )
    return Space(
        values,
        False,
        f"{_names(kept[:1] or steps)} cannot be undone exactly, so the model's formulas do not "
        f"apply. The field is compared {where}, with simulations that were transformed likewise.",
    )


def _names(steps: list[Transform]) -> str:
    return " and ".join(_UNNAMED.get(type(step), type(step).__name__) for step in steps)
