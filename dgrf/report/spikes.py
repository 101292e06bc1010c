"""Whether a field's spectrum is a set of spikes, as that of a finite sum of waves is.

A Gaussian field's periodogram is exponentially distributed about its spectrum, and those of two
halves of a box, P and Q, are independent. So Σ(P - Q)² / Σ(P + Q)² is 1/3 whatever the spectrum is.
A sum of waves has the same spikes in both halves, and that ratio falls towards 0.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import fft

from dgrf.plotting.windows import affordable
from dgrf.report.markup import Markup, image, tag

_SPIKY_RATIO = 0.2
# For an exponential distribution, the strongest share p of cells holds p·(1 - ln p) of the power.
_GAUSSIAN_SHARE = 0.59
# Spikes show only where a box has more cells than the field has waves, so the box is large.
_MOST_VALUES = 2**23
# An octave needs this many cells.
_LEAST_CELLS = 2000
# An octave with less of the power than this shows the taper's leakage, and not the field.
_LEAST_POWER = 3e-4
# The longest side of the picture, in cells.
_SHOWN = 300


@dataclass(frozen=True)
class Spikes:
    """What the periodogram of a box of the field shows."""

    spiky: bool
    share: float  # of one octave's Fourier cells, that holds 90% of its power
    wavelength: float  # in steps, at that octave's middle
    size: tuple[int, ...]  # of the box, slowest first
    picture: np.ndarray  # the periodogram near 0, in its first plane

    @property
    def text(self) -> str:
        if not self.spiky:
            return "The periodogram shows no spikes."
        return (
            f"The spectrum is a set of spikes: at wavelengths near {self.wavelength:.0f} steps, "
            f"90% of the power lies in {self.share:.1%} of the Fourier cells, where a Gaussian "
            f"field has {_GAUSSIAN_SHARE:.0%}. The variogram is still right. If you scatter "
            "waves off the field or measure its spectrum, use method='tiled'."
        )


def measure_spikes(array: xr.DataArray, budget: float) -> Spikes | None:
    """For one field on even axes, of which `budget` values may be read. None if it is too small."""
    values = _middle(array.isel(affordable(array, min(budget, 4 * _MOST_VALUES))).squeeze())
    if values.size < 16 * _LEAST_CELLS or not np.isfinite(values).all() or not np.ptp(values):
        return None
    values = ((values - values.mean(dtype=float)) / values.std(dtype=float)).astype(np.float32)
    power, turns = _periodogram(values)
    for shortest in (3.5 * 2**n for n in range(20)):
        octave = _octave(turns, shortest)
        if np.count_nonzero(octave) < _LEAST_CELLS:
            return None
        if power[octave].sum() > _LEAST_POWER * power.sum():
            break
    # Halves may be alike along one axis merely because the model is longer than the box.
    long_axes = [axis for axis, n in enumerate(values.shape) if 4 * n >= max(values.shape)]
    spiky = all(_halves_agree(values, axis, shortest) for axis in long_axes)
    # The spectrum falls across the octave, so compare each cell with others of its wavelength.
    rings = (turns[octave] * shortest * 16).astype(int)
    means = np.bincount(rings, power[octave]) / np.maximum(np.bincount(rings), 1)
    strongest = np.cumsum(
        np.sort(power[octave] / np.maximum(means, 0.03 * means.max())[rings])[::-1]
    )
    share = (np.searchsorted(strongest, 0.9 * strongest[-1]) + 1) / len(strongest)
    near = tuple(slice(min(_SHOWN, math.ceil(n / shortest))) for n in values.shape[-2:])
    picture = power[*[0] * (values.ndim - 2)][near]
    return Spikes(spiky, float(share), shortest * math.sqrt(2), values.shape, picture)


def _periodogram(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power under a Hann taper, and each cell's wavenumber in turns per step."""
    for nodes in np.ix_(*map(np.arange, values.shape)):
        values = values * np.sin(np.pi * (nodes + 0.5) / nodes.size).astype(np.float32) ** 2
    turns = [*map(fft.fftfreq, values.shape[:-1]), fft.rfftfreq(values.shape[-1])]
    squares = sum(t.astype(np.float32) ** 2 for t in np.ix_(*turns))
    return np.abs(fft.rfftn(values)) ** 2, np.sqrt(squares)


def _octave(turns: np.ndarray, shortest: float) -> np.ndarray:
    return (turns < 1 / shortest) & (turns >= 0.5 / shortest)


def _halves_agree(values: np.ndarray, axis: int, shortest: float) -> bool:
    half = values.shape[axis] // 2
    (p, turns), (q, _) = map(_periodogram, np.split(values, [half, 2 * half], axis)[:2])
    p, q = (power[_octave(turns, shortest)].astype(float) for power in (p, q))
    sums = np.square(p + q)
    # With the power in a few cells, the ratio may be small by chance, so it must be smaller.
    chance = math.sqrt(np.square(sums).sum()) / sums.sum()
    return bool(np.square(p - q).sum() / sums.sum() < max(_SPIKY_RATIO - chance, 0.02))


def spikes_section(spikes: Spikes) -> Iterator[Markup]:
    """A part of the page. Call it within `drawing.style()`."""
    figure = Figure(figsize=(4.2, 3.4))
    plot = figure.subplots()
    logs = np.log10(spikes.picture + 1e-30)
    high = float(np.quantile(logs, 0.995))
    if logs.ndim == 2:
        plot.imshow(logs, origin="lower", vmin=high - 6, vmax=high, aspect="auto")
        plot.set(xlabel="cycles across the box", ylabel="cycles up the box")
    else:
        plot.plot(logs, linewidth=0.6)
        plot.set(xlabel="cycles along the line", ylabel="log power")
    box = " × ".join(f"{n:,}" for n in spikes.size[::-1])
    words = tag("p", f"{spikes.text} Measured on {box} nodes.")
    yield tag("h3", "Periodogram")
    yield tag("div", image(figure, "Periodogram"), words, kind="beside")


def _middle(array: xr.DataArray) -> np.ndarray:
    """The values in a box around the middle, as near to a cube as the array allows."""
    sides = np.array(array.shape, int)
    while sides.prod(dtype=float) > _MOST_VALUES:
        sides[sides.argmax()] = sides.max() * 7 // 8
    starts = (np.array(array.shape) - sides) // 2
    return array[tuple(slice(a, a + n) for a, n in zip(starts, sides, strict=True))].values
