"""A transformed field and its references, made comparable.

The references are given the field's transforms, and those are then undone for all, as far as they
can be. So whatever a transform loses for good, as facies do, all lose alike.
"""

from dataclasses import dataclass

import numpy as np

from dgrf.report.sample import Sample
from dgrf.simulation.problem import GaussianProblem
from dgrf.transforms import Affine, ArrayMean, Facies, Transform
from dgrf.transforms.moments import backward

# Transforms that dgrf adds itself, by what the user knows them as.
_UNNAMED: dict[type, str] = {ArrayMean: "the mean", Affine: "the rescaling"}
# In σ: a round trip that changes the references by less has given the Gaussian side back.
_RECOVERED = 0.1


@dataclass(frozen=True)
class Comparable:
    values: np.ndarray  # the field, then each reference
    gaussian: bool  # whether the model's formulas describe them
    text: str


def comparable(
    field: np.ndarray,
    references: np.ndarray,
    problem: GaussianProblem,
    variable: int,
    sample: Sample,
    member: int,
) -> Comparable:
    steps = [s.for_realizations(range(member, member + 1)) for s in problem.steps[variable]]
    domain, coordinates = problem.recipe.domain, sample.world
    backgrounds = [sample.of(s.background.on(domain)) if s.background else None for s in steps]

    with np.errstate(all="ignore"):
        others = [backward(steps, one[None], coordinates, backgrounds) for one in references]
        values = np.concatenate([field[None], *others], dtype=field.dtype, casting="unsafe")
        kept = list(steps)
        for step, background in zip(steps, backgrounds, strict=True):
            if isinstance(step, Facies):  # compare the codes themselves
                break
            undone = step.to_gaussian(values.astype(float), coordinates, background)
            if not np.isfinite(undone).all():
                break
            values, kept = undone, kept[1:]
    if not steps:
        return Comparable(values, True, "")
    loss = np.std(values[1:] - references) / (problem.model.sigmas[variable] or 1)
    if not kept and loss < _RECOVERED:
        return Comparable(
            values, True, f"Compared on the Gaussian side, after undoing {_names(steps)}."
        )
    undone_steps = steps[: len(steps) - len(kept)]
    where = (
        f"after undoing {_names(undone_steps)} as far as may be" if undone_steps else "as stored"
    )
    return Comparable(
        values,
        False,
        f"{_names(kept[:1] or steps)} cannot be undone exactly, so the model's formulas do not "
        f"apply. The field is compared {where}, with simulations that were transformed likewise.",
    )


def _names(steps: list[Transform]) -> str:
    return " and ".join(_UNNAMED.get(type(step), type(step).__name__) for step in steps)
