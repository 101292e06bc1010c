"""A picture of fitted models over the variograms that they were fitted to."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dgrf.fitting.curves import Curve
from dgrf.fitting.diagnosis import direction_name
from dgrf.fitting.fit import Fitted
from dgrf.fitting.parameters import Parameters


def draw(fitted: Fitted) -> Figure:
    """A row for each variable and a column for each direction, on linear and logarithmic axes."""
    columns = 2 * max(len(solution.curves) for solution in fitted.variables.values())
    rows = len(fitted.variables)
    figure = Figure(figsize=(4.2 * columns, 3.1 * rows), layout="constrained")
    for row, (name, solution) in enumerate(fitted.variables.items()):
        for column, curve in enumerate(solution.curves):
            direction = direction_name(curve.axes, solution.parameters.ndim)
            for side, scale in enumerate(("linear", "log")):
                axes = figure.add_subplot(rows, columns, row * columns + 2 * column + side + 1)
                _panel(axes, curve, solution.parameters, scale)
                axes.set_title(f"{name}, {direction}" if name else direction, parse_math=False)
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
    axes.plot(steps, parameters.variogram(np.outer(steps, heading)), "tab:red", label="model")
    axes.set(xscale=scale, yscale=scale, xlabel="lag", ylabel="semivariance")
    if scale == "linear":
        axes.set(xlim=(0, None), ylim=(0, None))
    axes.grid(alpha=0.3)
