"""The report's figures. Call them within `drawing.style()`."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dgrf.report.bands import Curve
from dgrf.report.findings import Findings
from dgrf.report.misfit import Misfit

_BAND, _MODEL, _FIELD, _FAULT = "#c9dcee", "#2b6cb0", "#1a1a1a", "#d1352b"


def curves_figure(curves: list[Curve], across: str, up: str) -> Figure:
    columns = min(len(curves), 4 if len(curves) == 4 else 3)
    rows = -(-len(curves) // columns)
    figure = Figure(figsize=(min(10, 4.5 * columns), 2.4 * rows + 0.5))
    plots = figure.subplots(rows, columns, squeeze=False, sharey=True).ravel()
    shown = np.concatenate([v for c in curves for v in (c.measured, c.typical) if v is not None])
    shown = shown[shown > 0] if (shown > 0).any() else np.ones(1)
    limits = max(shown.min(), 1e-9 * shown.max()) / 2, shown.max() * 2
    for plot, curve in zip(plots, curves, strict=False):
        plot.set(
            xscale="log", yscale="log", ylim=limits, title=f"along {curve.name}", xlabel=across
        )
        _draw_curve(plot, curve)
        _label_plainly(plot.xaxis, curve.at.max() / curve.at.min())
        _label_plainly(plot.yaxis, limits[1] / limits[0])
    for plot in plots[::columns]:
        plot.set_ylabel(up)
    for plot in plots[len(curves) :]:
        plot.remove()
    _add_legend(figure, curves)
    return figure


def histogram_figure(findings: Findings) -> Figure:
    field, references = findings.compared.values[0], findings.compared.values[1:]
    low, high = np.quantile(findings.compared.values.ravel()[::7], [1e-4, 1 - 1e-4]).astype(float)
    low, high = min(low, float(field.min())), max(high, float(field.max()))
    margin = 0 if high - low > 1e-12 * abs(high) else max(0.5, 1e-6 * abs(high))
    edges = np.linspace(low - margin, high + margin, 41)

    def shares(values: np.ndarray) -> np.ndarray:
        return np.histogram(values, edges)[0] / values.size / np.diff(edges)

    figure = Figure(figsize=(4.8, 2.9))
    plot = figure.subplots()
    if len(references):
        each = np.array([shares(reference) for reference in references])
        label = f"range of {len(references)} simulations"
        plot.stairs(each.max(0), edges, baseline=each.min(0), fill=True, color=_BAND, label=label)
        plot.stairs(each.mean(0), edges, color=_MODEL, linestyle=":", label="their mean")
    plot.stairs(shares(field), edges, color=_FIELD, linewidth=1.3, label="this field")
    plot.set(xlabel="value", ylabel="density", ylim=(0, None))
    plot.locator_params(axis="x", nbins=5)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=8)
    return figure


def misfit_figure(misfit: Misfit) -> Figure:
    figure = Figure(figsize=(4.8, 2.9))
    plot = figure.subplots()
    plot.axhline(0, color=_MODEL, linewidth=0.8)
    groups = (~misfit.exact, "#8a8a8a", "other data"), (misfit.exact, _FIELD, "exact, on a node")
    for rows, colour, label in groups:
        if rows.any():
            plot.scatter(
                misfit.data[rows], (misfit.field - misfit.data)[rows], 7, colour, label=label
            )
    plot.set(xlabel="datum", ylabel="nearest node − datum")
    plot.locator_params(axis="x", nbins=5)
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=8)
    return figure


def _draw_curve(plot: Axes, curve: Curve) -> None:
    if curve.low is not None and curve.high is not None and curve.typical is not None:
        floor, ceiling = plot.get_ylim()
        low, high = curve.low.clip(floor, ceiling), curve.high.clip(floor, ceiling)
        plot.fill_between(curve.at, low, high, color=_BAND, linewidth=0)
        plot.plot(curve.at, curve.typical, ":", color=_MODEL, linewidth=1.2)
    if curve.model is not None:
        plot.plot(curve.at, curve.model, color=_MODEL, linewidth=1)
    colours = np.where(curve.outside, _FAULT, _FIELD)
    plot.scatter(curve.at, curve.measured, np.where(curve.outside, 22, 11), colours, zorder=3)


def _label_plainly(axis: Axis, span: float) -> None:
    """Label a logarithmic axis with plain numbers, since our style does not typeset 10^n."""
    axis.set_major_locator(LogLocator(subs=(1,) if span > 150 else (1, 2, 5), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _add_legend(figure: Figure, curves: list[Curve]) -> None:
    def dots(colour: str, label: str) -> Line2D:
        return Line2D([], [], marker="o", markersize=4, linestyle="", color=colour, label=label)

    keys: list[Artist] = [dots(_FIELD, "this field")]
    if any(curve.outside.any() for curve in curves):
        keys.append(dots(_FAULT, "outside the band"))
    if curves[0].model is not None:
        keys.append(Line2D([], [], color=_MODEL, linewidth=1, label="model's formula"))
    if curves[0].typical is not None:
        keys.append(Line2D([], [], color=_MODEL, linestyle=":", label="simulations' mean"))
        keys.append(Patch(color=_BAND, label="what sampling explains"))
    columns = 5 if len(curves) > 1 else 3
    figure.legend(handles=keys, loc="outside upper center", ncols=columns, frameon=False)
