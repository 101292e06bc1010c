"""A background that varies along one axis, such as a 1-D velocity model."""

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Array
from dgrf.domains import AXIS_NAMES, Domain
from dgrf.transforms.background import Background

INTERPOLATIONS = ("linear", "layers")
# As a share of the profile's length: a node that misses a layer's top by round-off lies on it.
_ROUND_OFF = 1e-9
# A profile that covers less of the domain than this is probably in other units, such as km for m.
_LEAST_COVER = 0.01


class Profile(Background, kind="profile"):
    """`values` at `positions` along an `axis`, which rise or fall. Beyond them the end values hold.

    With "linear" `interpolation`, a position that comes twice makes a jump. With "layers", each
    value holds from its own position, the layer's top, up to the next.
    """

    positions: np.ndarray
    axis: str
    interpolation: str
    coords = None

    def __init__(
        self, values: ArrayLike, positions: ArrayLike, axis: str, interpolation: str = "linear"
    ) -> None:
        self.define(
            values=checks.floats("values", values),
            positions=checks.floats("positions", positions),
            axis=checks.choice("axis", axis, AXIS_NAMES),
            interpolation=checks.choice("interpolation", interpolation, INTERPOLATIONS),
        )
        steps = np.diff(self.positions) * self._direction
        wrong = (steps < 0) | ((steps == 0) & (np.r_[1.0, steps[:-1]] == 0))
        if wrong.any():
            before, after = self.positions[wrong.argmax() :][:2]
            raise DgrfError(
                f"A profile's {axis} must rise or fall, with a value twice at most, but {after:g} "
                f"follows {before:g}. Keep one profile in the table."
            )

    @property
    def _direction(self) -> float:
        return -1.0 if self.positions[-1] < self.positions[0] else 1.0

    def check_domain(self, domain: Domain) -> None:
        if domain.lazy_points is not None:  # whose bounds would cost a pass over them
            return
        column, layers = AXIS_NAMES.index(self.axis), self.interpolation == "layers"
        low, high = np.sort(domain.bounds[:, column] * self._direction)
        first, last = self.positions[[0, -1]] * self._direction
        margin = domain.steps[column] / 2 + _ROUND_OFF * (high - low)
        # The last layer has no bottom.
        beyond = low < first - margin or (high > last + margin and not layers)
        if last > first and (beyond or last - first < _LEAST_COVER * (high - low)):
            ends = domain.bounds[:, column]
            warn(
                f"The profile's {self.axis} runs from {self.positions[0]:g} to "
                f"{self.positions[-1]:g}, but the domain's from {ends[0]:g} to {ends[1]:g}, so its "
                "end values hold beyond. Check its units and sign, or add rows."
            )

    def on(self, domain: Domain) -> Array:
        column = AXIS_NAMES.index(self.axis)
        if domain.lazy_points is not None:
            return domain.lazy_points[:, column].map_blocks(self._values_at, dtype=np.float64)
        values = self._values_at(domain.places(domain.whole)[column])
        return values.reshape((1,) * (len(domain.shape) - values.ndim) + values.shape)

    def at(self, domain: Domain, points: np.ndarray) -> np.ndarray:
        return self._values_at(points[:, AXIS_NAMES.index(self.axis)])

    def _values_at(self, coordinates: np.ndarray) -> np.ndarray:
        positions, wanted = self.positions * self._direction, coordinates * self._direction
        if self.interpolation == "linear":
            return np.interp(wanted, positions, self.values)
        tops = positions[1:] - _ROUND_OFF * np.ptp(positions)
        return self.values[np.searchsorted(tops, wanted, side="right")]
