"""A picture of fitted models over their variograms, and a map of those by direction."""

import math

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from dgrf.fitting.curves import Curve, variogram_map
from dgrf.fitting.diagnosis import direction_name
from dgrf.fitting.fit import Fitted
from dgrf.fitting.parameters import Parameters
from dgrf.models import Model


def draw(fitted: Fitted) -> Figure:
    """A row for each variable: each direction on linear and logarithmic axes, and then the map."""
    maps = {name: variogram_map(sample) for name, sample in fitted.samples.items()}
    most = max(len(result.solution.curves) for result in fitted.results.values())
    rows, columns = len(fitted.results), 2 * most + any(maps.values())
    figure = Figure(figsize=(4.2 * columns, 3.3 * rows), layout="constrained")
    for row, (name, result) in enumerate(fitted.results.items()):
        parameters, prefix = result.solution.parameters, f"{name}, " if name else ""
        for column, curve in enumerate(result.solution.curves):
            direction = direction_name(curve.axes, parameters.ndim)
            if any(result.angles):
                direction += " of the turned model"
            for side, scale in enumerate(("linear", "log")):
                axes = figure.add_subplot(rows, columns, row * columns + 2 * column + side + 1)
                _panel(axes, curve, parameters, scale)
                axes.set_title(prefix + direction, parse_math=False)
        if measured := maps.get(name):
            axes = figure.add_subplot(rows, columns, (row + 1) * columns)
            _map(axes, *measured, fitted.models[name], parameters.ndim)
            axes.set_title(f"{prefix}variogram map", parse_math=False)
    figure.axes[0].legend(loc="lower right")
    return figure


def _panel(axes: Axes, curve: Curve, parameters: Parameters, scale: str) -> None:
    # A bin that lies off the axis is drawn at the lag along it that the model finds as far.
    heading = curve.lags[-1] / np.linalg.norm(curve.lags[-1])
    heading = np.eye(parameters.ndim)[curve.axes[0]] if curve.axes else heading
    lengths = parameters.by_axis()
    distance = np.linalg.norm(curve.lags / lengths, axis=1) / np.linalg.norm(heading / lengths)
    sizes = 6 + 30 * np.sqrt(curve.pairs / curve.pairs.max())
    axes.scatter(distance, curve.gamma, sizes, "tab:blue", label="data, sized by pairs", zorder=3)
    least = distance.min() / (1.5 if scale == "log" else 100)
    steps = np.geomspace(least, distance.max(), 300)
    model = parameters.variogram(np.outer(steps, heading)) + curve.noise
    axes.plot(steps, model, "tab:red", label="model and errors" if curve.noise else "model")
    axes.set(xscale=scale, yscale=scale, xlabel="lag", ylabel="semivariance")
    if scale == "linear":
        axes.set(xlim=(0, None), ylim=(0, None))
    else:
        _label_logarithmic(axes.xaxis)
        _label_logarithmic(axes.yaxis)
    axes.grid(alpha=0.3)


def _label_logarithmic(axis: Axis) -> None:
    """Few and short labels. Over about a decade, Matplotlib's own run into each other."""
    low, high = axis.get_view_interval()
    decades = math.log10(high / low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2 else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _map(axes: Axes, edges: np.ndarray, gamma: np.ndarray, model: Model, ndim: int) -> None:
    """`gamma` is by direction, from +x through half a turn, and by distance between `edges`."""
    fine = 6  # pieces to a sector, so that its rim is round
    turns = np.pi * (np.arange(2 * len(gamma) * fine + 1) / fine - 0.5) / len(gamma)
    x, y = np.outer(np.cos(turns), edges), np.outer(np.sin(turns), edges)
    mesh = axes.pcolormesh(x, y, np.tile(gamma, (2, 1)).repeat(fine, axis=0), vmin=0)
    axes.figure.colorbar(mesh, ax=axes, label="semivariance")
    # Where the model has risen half way from its value at short lags to that at the rim.
    x, y = np.meshgrid(*[np.linspace(-edges[-1], edges[-1], 200)] * 2)
    rise = model.variogram(np.c_[x.ravel(), y.ravel(), 0 * x.ravel()][:, :ndim]).reshape(x.shape)
    axes.contour(x, y, rise, [(rise.min() + rise.max()) / 2], colors="tab:red")
    axes.set(aspect="equal", xlabel="lag along x", ylabel="lag along y")
