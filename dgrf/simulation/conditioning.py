"""The weights that move a field onto its data, some of which may be intervals.

The kriging system is solved once, with one draw standing in for the intervals. Kriging is linear,
so any other draw only adds its difference from that one to what is kriged.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dgrf import lazy
from dgrf.core.errors import DgrfError, warn
from dgrf.core.parallel import SizedCache
from dgrf.core.random import Stream
from dgrf.core.types import Plain
from dgrf.core.values import cache_key
from dgrf.kriging import KrigingSystem, Weights
from dgrf.kriging.intervals import INTERVAL_LIMIT, IntervalSampler, UnboundedMean
from dgrf.simulation.problem import GaussianProblem

# Draws keep this many σ from their bounds, which is more than a float32 field can be off.
_MARGIN = 5e-4
# A sampler does not depend on the seed, so a loop over seeds sets it up once.
_SAMPLERS = SizedCache(2**27)


@dataclass(frozen=True, eq=False)
class Conditioning:
    system: KrigingSystem
    values: np.ndarray  # for which the system was solved
    sampler: IntervalSampler | None = None

    @classmethod
    def of(cls, problem: GaussianProblem, noise_floor: float = 0.0) -> "Conditioning":
        assert problem.observed is not None
        values = problem.observed.values.copy()
        if sampler := _sampler(problem):
            sampler.warn_of_errors()
            values[sampler.rows] = sampler.draw([Stream(0).child("stand-in")])[0]
            problem = replace(problem, observed=replace(problem.observed, values=values))
        return cls(problem.system(noise_floor), values, sampler)

    @property
    def report(self) -> dict[str, Plain]:
        return self.system.report | (self.sampler.report if self.sampler else {})

    def weights(self, streams: list[Stream], prior: np.ndarray) -> Weights:
        """For the realisations of `streams`, which have the values `prior` at the data."""
        normals = np.array([stream.child("errors").normal(prior.shape[1]) for stream in streams])
        if self.sampler:
            drawn = self.sampler.draw([s.child("intervals") for s in streams], self._margin)
            prior = prior + (self.values - self._completed(drawn))
        return self.system.condition(prior, normals)

    def typical(self, count: int, linear: bool = False) -> tuple[np.ndarray, Weights]:
        """Up to `count` equally likely sets of values (set, datum), and their kriging weights.

        For a `linear` use, fewer sets that have the same mean and covariance will do.
        """
        if not self.sampler:
            return self.values[None], self.system.weights
        drawn = self.sampler.typical(count, self._margin)
        if linear and 2 * drawn.shape[1] < count:
            mean = drawn.mean(axis=0)
            root = np.linalg.qr(drawn - mean).R * math.sqrt(len(mean) / count)
            drawn = mean + np.r_[root, -root]
        sets = self._completed(drawn)
        return sets, self.system.condition(self.values - sets, np.zeros(1))

    @property
    def _margin(self) -> float:
        """A regularised system misses the data, by up to √jitter in the mean square."""
        jitter = self.system.jitter
        return _MARGIN + (max(5 * math.sqrt(jitter), self.system.misfit) if jitter else 0.0)

    def _completed(self, drawn: np.ndarray) -> np.ndarray:
        assert self.sampler is not None
        sets = np.tile(self.values, (len(drawn), 1))
        sets[:, self.sampler.rows] = drawn
        return sets


def without_draws(problem: GaussianProblem, reason: str) -> None:
    """Refuse intervals that the user gave. For classes and ties, say what takes their place."""
    if problem.has_given_intervals:
        raise DgrfError(reason)
    if problem.observed is not None and problem.observed.bounded.any():
        warn(
            f"Each of {problem.observed.bounded.sum():,} data of a class or a tie gets one fixed "
            f"score, so rare values come out too rare. {reason}"
        )


def _sampler(problem: GaussianProblem) -> IntervalSampler | None:
    observed, recipe = problem.observed, problem.recipe
    if observed is None or not (count := observed.bounded.sum()):
        return None
    if count > INTERVAL_LIMIT:
        without_draws(problem, f"Up to {INTERVAL_LIMIT:,} intervals are drawn; thin the data.")
        return None
    arguments = problem.kriged_model, observed, problem.drifts, problem.covariates
    described = recipe.model, recipe.domain, recipe.cokriging, repr(problem.drifts)
    key = cache_key(described, vars(observed), problem.covariates)
    threads = lazy.resources().threads
    try:
        return _SAMPLERS.get(key, lambda: IntervalSampler(*arguments, threads))
    except UnboundedMean:
        if problem.has_given_intervals:
            raise
    warn(
        "The data's classes bound the unknown mean on one side only, so it is taken to lie within "
        "about 1 of 0. Give mean=0 to keep the transform's proportions."
    )
    return _SAMPLERS.get((key, "standard"), lambda: IntervalSampler(*arguments, threads, True))
