"""A field against its model: each statistic, with the band that sampling alone explains."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from dgrf import checks
from dgrf.analysis.report import measures
from dgrf.analysis.report.bands import Curve, Judge
from dgrf.analysis.report.misfit import Misfit, misfit_at_data
from dgrf.analysis.report.references import simulate_references
from dgrf.analysis.report.sample import BUDGET, Sample, choose_sample
from dgrf.analysis.report.spaces import Space, common_space
from dgrf.analysis.windows import thickness
from dgrf.domain import AXIS_NAMES
from dgrf.errors import DgrfError, DgrfWarning
from dgrf.io.selection import leading, standard
from dgrf.models import CoModel, Expansion, Model
from dgrf.simulation import Recipe
from dgrf.simulation.conditions import Conditions

# Differences this small are within what separates one right method from another.
_VARIOGRAM_TOLERANCE = 0.03
_SPECTRUM_TOLERANCE = 0.15
# Below this share of its peak, a spectrum shows a method's round-off and not the model.
_SPECTRUM_DEPTH = 1e-4


@dataclass(frozen=True)
class Findings:
    """Of one variable."""

    name: str
    space: Space
    moments: list[Curve]
    variograms: list[Curve]
    spectra: list[Curve]

    def faults(self) -> Iterator[str]:
        for curve in self.moments:
            if curve.outside.any() and curve.typical is not None:
                yield f"{curve.name} is {curve.measured[0]:.4g}, against {curve.typical[0]:.4g}."
        kinds = ("variogram", "lag", self.variograms), ("spectrum", "wavenumber", self.spectra)
        for kind, unit, curves in kinds:
            for curve in curves:
                if curve.outside.any() and curve.typical is not None:
                    i = curve.outside.argmax()
                    ratio = curve.measured[i] / max(curve.typical[i], 1e-300)
                    yield (
                        f"The {kind} along {curve.name} is {ratio:.3g} times the expected one at "
                        f"{unit} {curve.at[i]:.3g}."
                    )


@dataclass(frozen=True)
class Comparison:
    sample: Sample
    variables: list[Findings]
    misfits: list[Misfit]
    notes: list[str]
    judged: bool  # whether there was a model to compare with

    @property
    def faults(self) -> list[str]:
        """A sentence for each statistic that lies outside its band."""
        several = len(self.variables) > 1
        found = [(v.name, fault) for v in self.variables for fault in v.faults()]
        found += [(m.name, m.fault) for m in self.misfits if m.fault]
        return [f"{name}: {fault}" if several else fault for name, fault in found]

    @property
    def headline(self) -> str:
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
    dataset, cost = one_member(dataset, realization)
    first = next(iter(dataset.values()))
    ndim = sum(name in first.coords or name in first.dims for name in AXIS_NAMES)
    simulated = recipe is not None and recipe.method is not None
    if model is not None and recipe is not None and not simulated:
        raise DgrfError("A kriged estimate is smoother than any model; report it without one.")
    against = model or (recipe.model if recipe is not None and simulated else None)
    expansion = None if against is None else against._expand(ndim)
    sample = choose_sample(first, expansion, BUDGET / cost)
    names = _variables(dataset, expansion, recipe)
    fields = [dataset[name].isel(sample.index).values for name in names]
    for name, field in zip(names, fields, strict=True):
        if not np.isfinite(field).all():
            raise DgrfError(f"{name!r} holds NaN or infinity; check the store with dgrf verify.")

    misfits = misfit_at_data(dataset, recipe, BUDGET / cost)
    if against is None:
        spaces = [Space(field[None], False, "") for field in fields]
        reason = (
            "A kriged estimate is smoother than its model by design, so it is not compared with it."
            if recipe
            else "The store keeps no single recipe. Give --model to compare it with a model."
        )
        return Comparison(
            sample, _findings(names, spaces, sample, None, 0), misfits, [reason], False
        )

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
        if not getattr(recipe.method, "periodic", False):
            attrs.pop("padded_size", None)  # which was for the store's own model
    with warnings.catch_warnings():
        # Whatever the recipe has to warn of, it said when the field was made.
        warnings.simplefilter("ignore", DgrfWarning)
        conditions = Conditions.of(recipe, getattr(recipe.method, "conditioning", "") != "noise")
        references, more = simulate_references(conditions, sample, attrs)
    spaces = [
        common_space(field, others, conditions, i, sample, realization)
        for i, (field, others) in enumerate(zip(fields, references, strict=True))
    ]
    findings = _findings(names, spaces, sample, conditions, attrs.get("clipped_variance", 0.0))
    return Comparison(sample, findings, misfits, notes + more, True)


def one_member(dataset: xr.Dataset, realization: int) -> tuple[xr.Dataset, int]:
    """One field of an ensemble or a sweep, and how many values each of its own costs to read."""
    dataset = standard(dataset)
    count = dataset.sizes.get("realization", 1)
    number = checks.count("realization", realization, 0, count - 1)
    dims = list(dict.fromkeys(dim for array in dataset.values() for dim in leading(array)))
    cost = max(thickness(array, leading(array)) for array in dataset.values())
    return dataset.isel({dim: number if dim == "realization" else 0 for dim in dims}), cost


def _variables(dataset: xr.Dataset, model: Expansion | None, recipe: Recipe | None) -> list[str]:
    stored = [str(name) for name in dataset.data_vars]
    if model is None:
        return stored
    if model.names and set(model.names) <= set(stored):
        return list(model.names)
    if model.names or len(stored) > 1 or isinstance(getattr(recipe, "model", None), CoModel):
        wanted = list(model.names) if model.names else "one variable"
        raise DgrfError(f"The model is of {wanted}, but the store has {stored}; make them alike.")
    return stored


def _notes(recipe: Recipe | None, attrs: dict) -> Iterator[str]:
    if abs(lacking := attrs.get("unresolved_variance", 0.0)) > 0.002:
        yield (
            f"By design this method leaves out {lacking:.1%} of the model's variance, in "
            "wavelengths that its grid cannot hold. The bands allow for that; the formula does not."
        )
    if recipe is not None and recipe.data is not None:
        yield "The bands are of fields conditioned on the same data, which may leave the formula."
    if getattr(getattr(recipe, "method", None), "noise", None) is not None:
        yield "The field was filtered from a given noise, and is compared with white noise's."


def _findings(
    names: list[str],
    spaces: list[Space],
    sample: Sample,
    conditions: Conditions | None,
    clipped: float,
) -> list[Findings]:
    directions, axes = measures.directions_in(sample), measures.Spectra.along(sample)
    count = sum(len(d.pairs) for d in directions) + sum(len(a.wavenumbers) for a in axes)
    judge, points = Judge(len(names) * (count + 2 + len(names))), sample.points
    anywhere = np.random.default_rng(0).integers(len(points), size=(2, 4000))
    found, centred = [], []
    for i, (name, space) in enumerate(zip(names, spaces, strict=True)):
        model = conditions.model if conditions and space.gaussian else None
        flat = space.values.reshape(len(space.values), -1)
        means = flat.mean(axis=1, dtype=float)
        by_node = np.ascontiguousarray((flat - means[:, None]).T)
        variances = np.einsum("ij,ij->j", by_node, by_node) / len(by_node)
        scale = float(variances[1:].mean()) if conditions else 0.0
        slack = (clipped + 1e-7) * scale
        known = conditions is not None and model is not None and conditions.observed is None
        level = conditions.levels[i] if conditions and known else None
        # One field varies less than its ensemble does: by the mean covariance between its nodes.
        within = model and measures.model_variogram(model, i, [anywhere], points)
        moments = [
            judge.level("The mean", means, level, 0.02 * scale**0.5 + 1e-6 * abs(means[0])),
            judge.power("The variance", np.zeros(1), variances[:, None], within, 0.03, slack),
        ]
        centred.append(by_node / np.sqrt(np.maximum(variances * len(by_node), 1e-300)))
        for j, other in enumerate(centred[:-1] if conditions else ()):
            products = np.einsum("ij,ij->j", centred[-1], other)
            moments.append(_correlation(judge, names[j], products, model, (i, j)))
        variograms = [
            judge.power(
                direction.name,
                measures.distances(direction, points),
                measures.variograms(direction, by_node),
                model and measures.model_variogram(model, i, direction.pairs, points),
                _VARIOGRAM_TOLERANCE,
                slack,
            )
            for direction in directions
        ]
        spectra = [_spectrum(judge, axis, space.values, model, i) for axis in axes]
        found.append(Findings(name, space, moments, variograms, spectra))
    return found


def _correlation(
    judge: Judge, other: str, values: np.ndarray, model: Expansion | None, pair: tuple[int, int]
) -> Curve:
    """Judged on Fisher's scale, where it scatters evenly."""
    curve = judge.level("", np.arctanh(np.clip(values, -0.9999, 0.9999)), None, 0.03)
    expected = None
    if model is not None and model.sigmas[list(pair)].all():
        sill = model.covariance(np.zeros((1, model.ndim)))[:, *pair]
        expected = sill / model.sigmas[list(pair)].prod()
    back = {k: np.tanh(getattr(curve, k)) for k in ("measured", "typical", "low", "high")}
    return replace(curve, name=f"The correlation with {other}", model=expected, **back)


def _spectrum(
    judge: Judge, axis: measures.Spectra, fields: np.ndarray, model: Expansion | None, variable: int
) -> Curve:
    expected = model and axis.expected(model, variable)
    curve = judge.power(
        axis.name, axis.wavenumbers, axis.measured(fields), expected, _SPECTRUM_TOLERANCE, 0.0
    )
    if curve.typical is None or curve.low is None or curve.high is None:
        return curve
    blank = np.where(curve.typical > _SPECTRUM_DEPTH * curve.typical.max(), 0, np.nan)
    return replace(curve, low=curve.low + blank, high=curve.high + blank)
