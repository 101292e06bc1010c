"""Each variable's statistics, with their bands."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dgrf.models import ExpandedModel
from dgrf.report import measures
from dgrf.report.bands import Curve, Judge
from dgrf.report.comparable import Comparable
from dgrf.report.sample import Sample
from dgrf.simulation.problem import GaussianProblem

# Differences this small are within what separates one right method from another.
_VARIOGRAM_TOLERANCE = 0.03
_SPECTRUM_TOLERANCE = 0.15
_MEAN_TOLERANCE = 0.02  # in σ
_CORRELATION_TOLERANCE = 0.03
# A bounded variable's variance has a long lower tail, which the references seldom reach.
_BOUNDED_VARIANCE_TOLERANCE = 0.4
# Below this share of its peak, a spectrum shows a method's round-off and not the model.
_SPECTRUM_DEPTH = 1e-4


@dataclass(frozen=True)
class Findings:
    """The statistics of one variable."""

    name: str
    compared: Comparable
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


def measure(
    names: list[str],
    comparables: list[Comparable],
    sample: Sample,
    problem: GaussianProblem | None,
    clipped: float,
) -> list[Findings]:
    directions, axes = measures.directions_in(sample), measures.Spectra.along(sample)
    count = sum(len(d.pairs) for d in directions) + sum(len(a.wavenumbers) for a in axes)
    judge, points = Judge(len(names) * (count + 2 + len(names))), sample.points
    anywhere = np.random.default_rng(0).integers(len(points), size=(2, 4000))
    found, centred = [], []
    for i, (name, compared) in enumerate(zip(names, comparables, strict=True)):
        model = problem.model if problem and compared.gaussian else None
        flat = compared.values.reshape(len(compared.values), -1)
        means = flat.mean(axis=1, dtype=float)
        by_node = np.ascontiguousarray((flat - means[:, None]).T)
        variances = np.einsum("ij,ij->j", by_node, by_node) / len(by_node)
        scale = float(variances[1:].mean()) if problem else 0.0
        slack = (clipped + 1e-7) * scale
        mean = problem.means[i] if problem and model and problem.observed is None else None
        # One field varies less than its ensemble does: by the mean covariance between its nodes.
        within = measures.model_variogram(model, i, [anywhere], points) if model else None
        spread = _VARIOGRAM_TOLERANCE if compared.gaussian else _BOUNDED_VARIANCE_TOLERANCE
        moments = [
            judge.symmetric(
                "The mean", means, mean, _MEAN_TOLERANCE * scale**0.5 + 1e-6 * abs(means[0])
            ),
            judge.power("The variance", np.zeros(1), variances[:, None], within, spread, slack),
        ]
        centred.append(by_node / np.sqrt(np.maximum(variances * len(by_node), 1e-300)))
        for j, other in enumerate(centred[:-1] if problem else ()):
            products = np.einsum("ij,ij->j", centred[-1], other)
            moments.append(_correlation(judge, names[j], products, model, (i, j)))
        variograms = [
            judge.power(
                direction.name,
                measures.distances(direction, points),
                measures.variograms(direction, by_node),
                measures.model_variogram(model, i, direction.pairs, points) if model else None,
                _VARIOGRAM_TOLERANCE,
                slack,
            )
            for direction in directions
        ]
        spectra = [_spectrum(judge, axis, compared.values, model, i) for axis in axes]
        found.append(Findings(name, compared, moments, variograms, spectra))
    return found


def _correlation(
    judge: Judge, other: str, values: np.ndarray, model: ExpandedModel | None, pair: tuple[int, int]
) -> Curve:
    """Judged on Fisher's scale, where it scatters evenly."""
    curve = judge.symmetric(
        "", np.arctanh(np.clip(values, -0.9999, 0.9999)), None, _CORRELATION_TOLERANCE
    )
    expected = None
    if model is not None and model.sigmas[list(pair)].all():
        sill = model.covariance(np.zeros((1, model.ndim)))[:, *pair]
        expected = sill / model.sigmas[list(pair)].prod()
    back = {k: np.tanh(getattr(curve, k)) for k in ("measured", "typical", "low", "high")}
    return replace(curve, name=f"The correlation with {other}", model=expected, **back)


def _spectrum(
    judge: Judge,
    axis: measures.Spectra,
    fields: np.ndarray,
    model: ExpandedModel | None,
    variable: int,
) -> Curve:
    expected = axis.expected(model, variable) if model else None
    curve = judge.power(
        axis.name, axis.wavenumbers, axis.measured(fields), expected, _SPECTRUM_TOLERANCE, 0.0
    )
    if curve.typical is None or curve.low is None or curve.high is None:
        return curve
    blank = np.where(curve.typical > _SPECTRUM_DEPTH * curve.typical.max(), 0, np.nan)
    return replace(curve, low=curve.low + blank, high=curve.high + blank)
