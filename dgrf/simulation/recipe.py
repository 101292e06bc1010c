"""Everything that decides a field's values, checked and in normal form."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import UnionType
from typing import TypeVar, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from dgrf import lazy
from dgrf.core import checks, per_variable
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import Value
from dgrf.data import Data
from dgrf.data.placement import in_cells
from dgrf.domains import Domain
from dgrf.domains.templates import Template
from dgrf.methods import Method, resolve
from dgrf.models import CoModel, ExpandedModel, Model
from dgrf.simulation.external_drift import ExternalDrift
from dgrf.transforms import Background, Facies, Transform

T = TypeVar("T")
# Four petabytes: a request for more is a slip, and its graph alone would fill the memory.
MOST_VALUES = 10**15

# What users may pass for these keywords.
MeanLike = per_variable.PerVariable[ArrayLike | Background | ExternalDrift | None]
TransformLike = per_variable.PerVariable[Transform | Sequence[Transform] | None]
ChunksLike = int | str | Mapping[str, int | str]


class Recipe(Value, kind="recipe"):
    """The arguments of `simulate`, less those that change only how it is computed.

    With no `method` it is the recipe of `krige`.
    """

    model: Model | CoModel
    domain: Domain
    seed: int | None
    method: Method | None
    realizations: int | None
    mean: per_variable.PerVariable[float | str | Background | ExternalDrift | None]
    data: Data | None
    transform: per_variable.PerVariable[tuple[Transform, ...] | None]
    cokriging: bool
    dtype: str

    def __init__(
        self,
        model: Model | CoModel,
        domain: Domain,
        *,
        seed: int | None = None,
        method: Method | str | None = None,
        realizations: int | None = None,
        mean: MeanLike = None,
        data: Data | None = None,
        transform: TransformLike = None,
        cokriging: bool = True,
        dtype: DTypeLike = "float32",
    ) -> None:
        _expect("model", model, Model | CoModel, "a model such as dgrf.Exponential(length=10)")
        _expect("domain", domain, Domain, "a Grid, Points or an xarray object")
        _expect("data", data, Data | None, "a dgrf.Data(points, values)")
        if data is not None and data.ndim != domain.ndim:
            raise DgrfError(
                f"The data have {data.ndim} coordinates, but the domain is {domain.ndim}-D."
            )
        if data is not None and len({data.calendar, domain.calendar} - {None}) > 1:
            raise DgrfError(
                f"The data's dates are in the {data.calendar} calendar, but the domain's in the "
                f"{domain.calendar} one. Convert one of them, as xarray's convert_calendar does."
            )
        names = model.names if isinstance(model, CoModel) else None
        chains = per_variable.checked("transform", transform, names, _transforms)
        if data is not None:
            each = zip(names or [None], per_variable.each("transform", chains, names), strict=True)
            coded = [name for name, steps in each if steps and isinstance(steps[0], Facies)]
            data = in_cells(data, domain, coded)
        self.define(
            model=model,
            domain=domain,
            seed=None if seed is None else checks.count("seed", seed, 0, 2**64 - 1),
            method=None if method is None else resolve(method),
            realizations=None
            if realizations is None
            else checks.count("realizations", realizations),
            mean=per_variable.checked("mean", mean, names, _mean),
            data=data,
            transform=chains,
            cokriging=checks.flag("cokriging", cokriging),
            dtype=_dtype(dtype),
        )
        values = math.prod(domain.shape) * (self.realizations or 1)
        if values > MOST_VALUES:
            raise DgrfError(f"{values:.3g} values are beyond the limit of {MOST_VALUES:.0e}.")

    @property
    def names(self) -> tuple[str, ...] | None:
        """The variables of a `CoModel`."""
        return self.model.names if isinstance(self.model, CoModel) else None

    @property
    def dims(self) -> tuple[str, ...]:
        return ("realization",) * (self.realizations is not None) + self.domain.dims

    def expand(self) -> ExpandedModel:
        """The model as it is in the domain's space."""
        return self.domain.expand(self.model)

    def each(self, setting: per_variable.PerVariable[T]) -> list[T | None]:
        """`mean` or `transform`, for each variable."""
        return per_variable.each("setting", setting, self.names)


@dataclass(frozen=True)
class FieldProvenance:
    """What made an array, and what computing it takes."""

    recipe: Recipe
    variable: str  # its name in the recipe's result
    device: str
    independent: bool  # whether each chunk can be computed without the others
    working_bytes: int  # that a task needs besides its block


def provenance_of(array: xr.DataArray) -> FieldProvenance | None:
    """What made a DataArray straight from `simulate` or `krige`; None for any derived one."""
    found = lazy.provenance_of(array.data)
    return found if isinstance(found, FieldProvenance) else None


def arranged(template: Template, mean: MeanLike, transform: TransformLike = None) -> MeanLike:
    """A `mean` whose arrays have the form of the user's xarray object, in that of the domain."""
    if isinstance(mean, Mapping):
        return {name: cast(Array, arranged(template, m, transform)) for name, m in mean.items()}
    if isinstance(mean, ExternalDrift):
        template.arranged(None, transform)  # which checks the transform
        return mean.arranged(template)
    return template.arranged(mean, transform)


def _expect(name: str, value: object, kind: type | UnionType, wanted: str) -> None:
    if not isinstance(value, kind):
        raise DgrfError(f"{name} must be {wanted}, not {checks.show(value)}.")


def _mean(mean: Array) -> float | str | Background | ExternalDrift | None:
    if mean is None or isinstance(mean, Background | ExternalDrift):
        return mean
    if isinstance(mean, str):
        return checks.choice("mean", mean, ["linear"])
    if np.ndim(mean) == 0:
        return checks.number("mean", mean.item() if hasattr(mean, "dims") else mean)
    return Background(mean)


def _transforms(given: Transform | Sequence[Transform] | None) -> tuple[Transform, ...] | None:
    if given is None:
        return None
    steps = tuple(given) if isinstance(given, list | tuple) else (given,)
    for step in steps:
        _expect("transform", step, Transform, "one of dgrf's transforms, or a list of them")
    return steps or None


def _dtype(dtype: DTypeLike) -> str:
    try:
        name = np.dtype(dtype).name if dtype is not None else None
    except TypeError:
        name = str(dtype)
    return checks.choice("dtype", name, ("float32", "float64"))
