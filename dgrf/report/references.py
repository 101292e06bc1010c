"""Other fields of the same model at the same nodes, which show how far sampling alone strays."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from dgrf.core.random import Stream
from dgrf.core.types import Plain
from dgrf.core.values import digest
from dgrf.data import Data
from dgrf.kriging.intervals import UnboundedMean
from dgrf.methods import SRM, Method, Prior, Request
from dgrf.methods.pointwise import pointwise_prior
from dgrf.methods.srm.method import Waves, WaveSampler
from dgrf.report.sample import Sample, as_in
from dgrf.simulation import ExternalDrift, Recipe
from dgrf.simulation.fields import realize
from dgrf.simulation.problem import GaussianProblem

# Enough to know a band's width to a tenth.
COUNT = 48
# So many data are kriged by a dense solve in about a second.
_MOST_DATA = 2000
# Any large number would do: it keeps the references' seed far from the field's own.
_SEED_OFFSET = 0x9E3779B97F4A7C15
# An FFT method is repeated as it was run only if its padded grid is this small.
_LARGEST_TORUS = 2**19


def simulate_references(
    problem: GaussianProblem, sample: Sample, attrs: dict[str, Plain]
) -> tuple[list[np.ndarray], list[str]]:
    """Gaussian-side values (reference, *sample's shape) of each variable, and notes on them."""
    recipe, notes = problem.recipe, list[str]()
    assert recipe.method is not None
    method, domain = recipe.method, sample.domain
    if not (method.capabilities.local and (method.capabilities.any_domain or domain.axes)):
        if math.prod(attrs.get("padded_size", [math.inf])) <= _LARGEST_TORUS:
            domain, method = as_in(recipe.domain, recipe.domain.space), method.with_seeded_noise()
        elif "unresolved_variance" in attrs:
            method = _Resolved(
                tuple(axis.even_step or axis.step for axis in recipe.domain.space.axes)
            )
        else:
            method = SRM()
    data = _gaussian_data(problem, sample, notes)
    names = problem.model.names
    part = sample if domain is sample.domain else None
    means = [_mean(problem, variable, part) for variable in range(len(problem.means))]
    twin = Recipe(
        recipe.model,
        domain,
        seed=((recipe.seed or 0) + _SEED_OFFSET) % 2**64,
        method=method,
        realizations=COUNT,
        mean=dict(zip(names, means, strict=True)) if names else means[0],
        data=data,
        cokriging=recipe.cokriging,
    )
    # Their mean is added in float64, where a large one cannot swamp a small σ.
    twin = twin.replace(dtype="float64") if _is_offset(problem) else twin
    try:
        references = realize(twin, device="cpu")
    except UnboundedMean:
        notes.append("The data's classes leave the mean open, so the simulations take it as 0.")
        references = realize(twin.replace(mean=0.0), device="cpu")
    fields = references.compute(scheduler="threads")
    arrays = [fields[name].values for name in names] if names else [fields.values]
    return [array if domain is sample.domain else sample.of(array) for array in arrays], notes


def _mean(problem: GaussianProblem, variable: int, part: Sample | None) -> Plain:
    """A variable's `mean=` on the Gaussian side, with any maps cut to the `part`."""
    if (drift := problem.drifts[variable]) is None:
        return problem.means[variable]
    if maps := problem.maps(variable):
        # A map may be NaN where the field is masked.
        cut = {name: np.nan_to_num(part.of(m) if part else m) for name, m in maps.items()}
        return ExternalDrift(cut)
    return "linear" if drift.linear else None


def _is_offset(problem: GaussianProblem) -> bool:
    observed, sigmas = problem.observed, problem.model.sigmas
    largest = np.abs(problem.means)
    if observed is not None:
        np.maximum.at(largest, observed.variable, np.abs(observed.values))
    return bool((largest > 1e3 * sigmas).any())


def _gaussian_data(problem: GaussianProblem, sample: Sample, notes: list[str]) -> Data | None:
    if (observed := problem.observed) is None:
        return None
    rows = np.arange(len(observed))
    if len(observed) > _MOST_DATA:
        notes.append(
            f"The simulations are conditioned on {_MOST_DATA:,} of the {len(observed):,} data, "
            "so the bands take the others to follow the model."
        )
        scale = np.maximum(problem.model.reach(0.1), 1e-300)
        distances, _ = spatial.KDTree(sample.points / scale).query(observed.points / scale)
        # Those within the model's reach come first, in no order, so that every well has some.
        order = np.maximum(distances, 1) + np.random.default_rng(0).uniform(0, 1e-6, len(observed))
        rows = np.sort(np.argsort(order)[:_MOST_DATA])
    kept = observed.shifted(np.array(problem.means)[observed.variable])[rows]

    def by_variable(column: np.ndarray) -> Plain:
        names = enumerate(problem.model.names or ())
        return {name: np.where(kept.variable == i, column, np.nan) for i, name in names} or column

    return Data(
        kept.points,
        by_variable(np.where(kept.bounded, np.nan, kept.values)),
        kept.errors,
        lower=by_variable(kept.bounds[:, 0]),
        upper=by_variable(kept.bounds[:, 1]),
        covariates={name: column[rows] for name, column in problem.covariates.items()},
    )


class _Resolved(Method):
    """SRM without the waves that a grid cannot hold: FIM's spectrum, on any part of its grid."""

    steps: tuple[float, ...]

    def __init__(self, steps: tuple[float, ...]) -> None:
        self.define(steps=steps)

    def prior(self, request: Request) -> Prior:
        sampler = _ResolvedSampler(WaveSampler(SRM(), request.model), self.steps)
        return pointwise_prior(request, sampler, {}, 2**20)


@dataclass(frozen=True)
class _ResolvedSampler:
    whole: WaveSampler
    steps: tuple[float, ...]

    @property
    def identity(self) -> str:
        return digest(self.whole.identity, self.steps)

    def draw(self, stream: Stream) -> Waves:
        waves = self.whole.draw(stream)
        steps = np.pad(self.steps, (0, 3 - len(self.steps)))[::-1, None]
        held = [(np.abs(rates * steps) <= 0.5).all(axis=0) for rates in waves.rates]
        amplitudes = [a * kept for a, kept in zip(waves.amplitudes, held, strict=True)]
        return replace(waves, amplitudes=amplitudes)
