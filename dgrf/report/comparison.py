"""A field against its model: each statistic, with the band that sampling alone explains."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError, DgrfWarning
from dgrf.core.types import Plain
from dgrf.data.placement import misplaced
from dgrf.domains import AXIS_NAMES, Domain, Grid, Points
from dgrf.domains.geometry import has_axes, is_curvilinear, leading, standard, with_standard_names
from dgrf.domains.templates import Template
from dgrf.methods.base import Capabilities
from dgrf.models import CoModel, ExpandedModel, Model
from dgrf.plotting.windows import thickness
from dgrf.report.comparable import Comparable, comparable
from dgrf.report.findings import Findings, measure
from dgrf.report.misfit import Misfit, misfit_at_data
from dgrf.report.references import simulate_references
from dgrf.report.sample import BUDGET, Sample, choose_sample, scattered_sample
from dgrf.report.spikes import Spikes, measure_spikes
from dgrf.simulation import Recipe, labels
from dgrf.simulation.problem import GaussianProblem


@dataclass(frozen=True)
class Comparison:
    sample: Sample
    variables: list[Findings]
    misfits: list[Misfit]
    notes: list[str]
    judged: bool  # whether there was a model to compare with
    misplaced: list[str]  # messages on data that miss the domain
    spikes: Spikes | None = None

    @property
    def faults(self) -> list[str]:
        """A sentence for each statistic that lies outside its band, after any on the data."""
        several = len(self.variables) > 1
        found = [(v.name, fault) for v in self.variables for fault in v.faults()]
        found += [(m.name, m.fault) for m in self.misfits if m.fault]
        return self.misplaced + [f"{name}: {fault}" if several else fault for name, fault in found]

    @property
    def headline(self) -> str:
        if self.misplaced:
            return (
                "The data lie away from the domain, so the field is not conditioned as was meant."
            )
        if self.faults:
            return "The field does not match the model."
        if self.judged:
            return "The field is consistent with the model."
        return "The field was not compared with a model."


def compare(
    dataset: xr.Dataset,
    recipe: Recipe | None,
    model: Model | CoModel | None = None,
    realization: int = 0,
) -> Comparison:
    """One realisation of a field against its recipe's model, or against another `model`."""
    dataset, cost = _one_member(as_simulated(dataset, recipe), realization)
    first = next(iter(dataset.values()))
    domain = recipe.domain if recipe else _domain_of(first)
    if first.shape != domain.shape:  # a curvilinear field, whose places make a list of points
        flat = {name: (domain.dims, a.data.reshape(domain.shape)) for name, a in dataset.items()}
        dataset = xr.Dataset(flat, attrs=dict(dataset.attrs) | dict(first.attrs))
        first = next(iter(dataset.values()))
    simulated = recipe is not None and recipe.method is not None
    if model is not None and recipe is not None and not simulated:
        raise DgrfError("A kriged estimate is smoother than any model; report it without one.")
    against = model or (recipe.model if recipe is not None and simulated else None)
    expanded = None if against is None else domain.expand(against)
    sample = choose_sample(first, domain, expanded, BUDGET / cost)
    names = _variables(dataset, expanded, recipe)
    fields = [sample.of(dataset[name].data) for name in names]
    if recipe is None and np.isnan(fields[0]).any():  # it may have had a mask
        sample = scattered_sample(dataset[names[0]], domain, BUDGET / cost, by_values=True)
        sample = replace(sample, text=f"{sample.text}, leaving out those that are NaN")
        fields = [sample.of(dataset[name].data) for name in names]
    for name, field in zip(names, fields, strict=True):
        if not np.isfinite(field).all():
            raise DgrfError(f"{name!r} holds NaN or infinity; check the store with dgrf verify.")

    even = bool(sample.domain.axes) and all(axis.even_step for axis in sample.domain.axes)
    spikes = measure_spikes(dataset[names[0]], BUDGET / cost / 4) if even else None
    spiky = [spikes.text] if spikes and spikes.spiky else []
    misfits = misfit_at_data(dataset, recipe, BUDGET / cost)
    missed = (
        misplaced(recipe.data, recipe.domain, recipe.expand()) if recipe and recipe.data else []
    )
    if against is None:
        comparables = [Comparable(field[None], False, "") for field in fields]
        reason = (
            "A kriged estimate is smoother than its model by design, so it is not compared with it."
            if recipe
            else "The store keeps no single recipe. Give a model to compare it with."
        )
        findings = measure(names, comparables, sample, None, 0)
        return Comparison(sample, findings, misfits, [reason, *spiky], False, missed, spikes)

    attrs = dict(dataset.attrs) | dict(first.attrs)
    notes = list(_notes(recipe, attrs))
    if recipe is None:
        means = {name: float(f.mean(dtype=float)) for name, f in zip(names, fields, strict=True)}
        mean = means if isinstance(against, CoModel) else means[names[0]]
        recipe = Recipe(against, sample.domain, method="srm", mean=mean)
        notes.append(
            "The store keeps no recipe, so it is taken as an unconditioned Gaussian field."
        )
    elif against != recipe.model:
        recipe = recipe.replace(model=against)
        if not _capabilities(recipe).periodic:
            attrs.pop("padded_size", None)  # which was for the store's own model
    # Whatever the recipe has to warn of, it said when the field was made.
    with warnings.catch_warnings(action="ignore", category=DgrfWarning):
        problem = GaussianProblem.of(recipe, _capabilities(recipe).kriged)
        references, more = simulate_references(problem, sample, attrs)
    comparables = [
        comparable(field, others, problem, i, sample, realization)
        for i, (field, others) in enumerate(zip(fields, references, strict=True))
    ]
    findings = measure(names, comparables, sample, problem, attrs.get("clipped_variance", 0.0))
    if _should_follow_formula(problem, attrs) and any(map(_departs, findings)):
        more.append(
            "This method's own simulations depart from the model's formula by more than sampling "
            "explains, so agreeing with them proves little. Try another method, or finer settings."
        )
    return Comparison(sample, findings, misfits, notes + more + spiky, True, missed, spikes)


def as_simulated(dataset: xr.Dataset, recipe: Recipe | None) -> xr.Dataset:
    """A field whose template had other dimensions, such as time, on those of its recipe."""
    dates = {n: checks.floats(str(n), c) for n, c in dataset.indexes.items() if _is_time(c)}
    # The order counts: a template may call its rows "column", and its columns "row".
    if recipe is None or all(array.dims == recipe.dims for array in dataset.values()):
        return dataset.assign_coords(dates)
    shape = (recipe.realizations,) * (recipe.realizations is not None) + recipe.domain.shape
    if any(array.shape != shape for array in dataset.values()):
        return dataset.assign_coords(dates)
    variables = {name: (recipe.dims, a.data, a.attrs) for name, a in dataset.items()}
    return xr.Dataset(
        variables, labels.coordinates(recipe.domain, recipe.realizations), dataset.attrs
    )


def _domain_of(array: xr.DataArray) -> Domain:
    """The domain of one field in standard form, from its coordinates."""
    names, dims = [name for name in AXIS_NAMES if name in array.coords], list(array.dims)
    if is_curvilinear(array):
        return Template.placed(array).domain
    if not has_axes(array):
        if not names:
            raise DgrfError("The points have no coordinates, so nothing can be measured of them.")
        return Points(np.stack([array[name].broadcast_like(array).data for name in names], axis=1))
    if not dims or dims != list(AXIS_NAMES[: len(dims)][::-1]):
        raise DgrfError(f"A report needs a whole field of x, y and z, not {dims}; use dgrf plot.")
    return Grid.from_coords(*(array[dim].values for dim in dims[::-1]))


def _is_time(index: ArrayLike) -> bool:
    return bool(checks.calendar(index)) or np.asarray(index).dtype.kind == "m"


def _one_member(dataset: xr.Dataset, realization: int) -> tuple[xr.Dataset, int]:
    """One field of an ensemble or a sweep, and how many values each of its own costs to read."""
    dataset = standard(with_standard_names(dataset))
    count = dataset.sizes.get("realization", 1)
    number = checks.count("realization", realization, 0, count - 1)
    dims = list(dict.fromkeys(dim for array in dataset.values() for dim in leading(array)))
    cost = max(thickness(array, leading(array)) for array in dataset.values())
    return dataset.isel({dim: number if dim == "realization" else 0 for dim in dims}), cost


def _variables(
    dataset: xr.Dataset, model: ExpandedModel | None, recipe: Recipe | None
) -> list[str]:
    stored = [str(name) for name in dataset.data_vars]
    if model is None:
        return stored
    if model.names and set(model.names) <= set(stored):
        return list(model.names)
    if model.names or len(stored) > 1 or (recipe and recipe.names):
        wanted = list(model.names) if model.names else "one variable"
        raise DgrfError(f"The model is of {wanted}, but the store has {stored}; they must match.")
    return stored


def _capabilities(recipe: Recipe | None) -> Capabilities:
    return recipe.method.capabilities if recipe and recipe.method else Capabilities()


def _notes(recipe: Recipe | None, attrs: dict[str, Plain]) -> Iterator[str]:
    if abs(lacking := attrs.get("unresolved_variance", 0.0)) > 0.002:
        yield (
            f"By design this method leaves out {lacking:.1%} of the model's variance, in "
            "wavelengths that its grid cannot hold. The bands allow for it; the formula does not."
        )
    if recipe is not None and recipe.data is not None:
        yield "The simulations are conditioned on the data too, so may depart from the formula."
    if recipe is not None and recipe.domain.space.dims != recipe.domain.dims:
        yield "Lags are along the columns (x), rows (y) and layers (z), as the model sees them."
    if not _capabilities(recipe).seeded:
        yield "The field was filtered from a given noise, and is compared with white noise's."


def _should_follow_formula(problem: GaussianProblem, attrs: dict[str, Plain]) -> bool:
    by_design = _capabilities(problem.recipe).periodic or "unresolved_variance" in attrs
    exact = all(term.radial for term in problem.model.terms)
    return exact and not by_design and problem.observed is None


def _departs(findings: Findings) -> bool:
    """Whether the formula leaves the bands, which shows a bias of the method itself."""
    formulas = (replace(c, measured=c.model) for c in findings.variograms if c.model is not None)
    return any(curve.outside.any() for curve in formulas)
