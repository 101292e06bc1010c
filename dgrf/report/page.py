"""The page: the verdict, slices, each variable's statistics, the misfit and the provenance."""

import os
from collections.abc import Iterator

import numpy as np
import xarray as xr

from dgrf._version import __version__
from dgrf.io.staging import local_path, staged
from dgrf.models import CoModel, Model
from dgrf.plotting.drawing import style
from dgrf.plotting.pictures import slices_figure
from dgrf.report import figures
from dgrf.report.bands import Curve
from dgrf.report.comparison import Comparison, as_simulated, compare
from dgrf.report.findings import Findings
from dgrf.report.markup import Markup, document, image, table, tag
from dgrf.report.misfit import Misfit
from dgrf.report.references import COUNT
from dgrf.report.sample import BUDGET
from dgrf.report.spikes import spikes_section
from dgrf.simulation import Recipe

_MOST_FAULTS = 6


def write_report(
    dataset: xr.Dataset,
    recipe: Recipe | None,
    path: str | os.PathLike[str],
    *,
    title: str = "field",
    model: Model | CoModel | None = None,
    realization: int = 0,
    overwrite: bool = False,
) -> Comparison:
    """Write the report on one realisation, and return what it found."""
    local_path(path, overwrite)
    comparison = compare(dataset, recipe, model, realization)
    member = {"realization": realization} if "realization" in dataset.dims else {}
    with style():
        field = as_simulated(dataset, recipe)
        slices = slices_figure(field, recipe.data if recipe else None, isel=member, budget=BUDGET)
        body = [
            tag("h1", f"Report on {title}"),
            _verdict(comparison, model or (recipe and recipe.model)),
            tag("h2", "Slices"),
            image(slices, "Slices of the field"),
            *(part for findings in comparison.variables for part in _statistics(findings)),
            *(spikes_section(comparison.spikes) if comparison.spikes else ()),
            *([tag("h2", "Misfit at the data")] if comparison.misfits else []),
            *(part for misfit in comparison.misfits for part in _misfit(misfit)),
            tag("h2", "Provenance"),
            table((), _provenance(dataset, recipe)),
        ]
    with staged(path, overwrite) as partial:
        partial.write_text(document(f"dgrf: {title}", *body), "utf-8", "replace")
    return comparison


def _verdict(comparison: Comparison, model: object) -> Markup:
    faults = comparison.faults
    listed = faults[:_MOST_FAULTS]
    listed += [f"And {len(faults) - _MOST_FAULTS} more, in red below."] * (faults != listed)
    basis = f"Measured on {comparison.sample.text}."
    if comparison.judged:
        basis += f" The bands come from {COUNT} simulations at the same places, of {model!r}."
    return tag(
        "div",
        tag("p", tag("strong", comparison.headline)),
        *([tag("ul", *(tag("li", fault) for fault in listed))] if faults else []),
        *(tag("p", text) for text in (basis, *comparison.notes)),
        kind="verdict " + ("differs" if faults else "agrees" if comparison.judged else ""),
    )


def _statistics(findings: Findings) -> Iterator[Markup]:
    yield tag("h2", f"Statistics of {findings.name}")
    if findings.compared.text:
        yield tag("p", findings.compared.text)
    moments = table(("", "Measured", "Model", "Band"), map(_moment, findings.moments))
    yield tag("div", image(figures.histogram_figure(findings), "Histogram"), moments, kind="beside")
    if findings.compared.gaussian:
        yield tag(
            "p",
            "The model's variance here is the one expected within a single field on this sample. "
            "It is below σ² wherever the nodes are correlated.",
        )
    if findings.variograms:
        yield tag("h3", "Variogram")
        yield image(figures.curves_figure(findings.variograms, "lag", "γ"), "Variograms")
    yield tag("h3", "Spectrum")
    if findings.spectra:
        figure = figures.curves_figure(findings.spectra, "wavenumber", "power along a line")
        yield image(figure, "Spectra")
    else:
        yield tag("p", "A spectrum needs an evenly spaced axis of 16 nodes or more.")


def _moment(curve: Curve) -> list[object]:
    band = ""
    if curve.low is not None and curve.high is not None:
        band = f"{curve.low[0]:.5g} to {curve.high[0]:.5g}"
    return [
        curve.name.removeprefix("The "),
        tag("span", f"{curve.measured[0]:.5g}", kind="outside" * bool(curve.outside.any())),
        "" if curve.model is None else f"{curve.model[0]:.4g}",
        band,
    ]


def _misfit(misfit: Misfit) -> Iterator[Markup]:
    read = len(misfit.data)
    yield tag("h3", misfit.name)
    yield tag(
        "p",
        f"{read:,} of {misfit.total:,} data lie in the part of the field that was read. Only exact "
        "data on nodes must be met: the others are off the nodes, repeated, or have an error.",
    )
    errors = np.abs(misfit.field - misfit.data)
    groups = {"Exact, on a node": errors[misfit.exact], "Other": errors[~misfit.exact]}
    rows = [
        (name, f"{len(part):,}", f"{np.sqrt(np.mean(part**2)):.3g}", f"{part.max():.3g}")
        for name, part in groups.items()
        if len(part)
    ]
    if rows:
        summary = table(("Data", "Count", "RMS misfit", "Largest"), rows)
        yield tag("div", image(figures.misfit_figure(misfit), "Misfit"), summary, kind="beside")


def _provenance(dataset: xr.Dataset, recipe: Recipe | None) -> Iterator[tuple[str, str]]:
    first = next(iter(dataset.values()))
    facts: dict[str, object] = {"size": ", ".join(f"{d} {n:,}" for d, n in dataset.sizes.items())}
    if recipe is not None:
        facts |= {name: repr(value) for name, value in recipe.arguments.items()}
    for name, value in (dict(dataset.attrs) | dict(first.attrs)).items():
        facts.setdefault(str(name), value)
    facts["report by"] = f"dgrf {__version__}"
    return ((name, str(value)[:2000]) for name, value in facts.items())
