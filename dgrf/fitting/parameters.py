"""The numbers of nested structures and a nugget, as a fit varies them. None is still to find."""

from dataclasses import dataclass

import numpy as np

from dgrf.fitting.curves import Group
from dgrf.models import Matern, Model, Nugget, Structure, VonKarman

SMOOTHNESS: dict[type[Structure], str] = {Matern: "nu", VonKarman: "hurst"}
SMOOTHNESS_RANGE = (0.01, 10.0)


@dataclass(frozen=True)
class Part:
    """One structure."""

    kind: type[Structure]
    lengths: tuple[float | None, ...]  # one for each group of axes
    smoothness: float | None  # 0 for a kind that has none
    share: float = 1.0  # of the variance of all structures

    def structure(self, **arguments: object) -> Structure:
        if self.kind in SMOOTHNESS:
            arguments[SMOOTHNESS[self.kind]] = self.smoothness
        return self.kind(**arguments)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Parameters:
    groups: tuple[Group, ...]
    parts: tuple[Part, ...]
    variance: float | None  # of all structures
    nugget: float | None
    sill: float | None = None  # what variance and nugget must add up to, if the variance is fitted

    @property
    def ndim(self) -> int:
        return sum(map(len, self.groups))

    @property
    def open_groups(self) -> list[Group]:
        """Those whose lengths are still to be fitted."""
        lengths = self.parts[0].lengths
        return [group for group, length in zip(self.groups, lengths, strict=True) if not length]

    @property
    def unknowns(self) -> int:
        own = sum([*part.lengths, part.smoothness].count(None) + 1 for part in self.parts)
        return own - (self.variance is not None)

    def by_axis(self, part: Part | None = None) -> np.ndarray:
        """The lengths of a part, by default of the one with the most variance."""
        part = part or max(self.parts, key=lambda part: part.share)
        return np.repeat(np.array(part.lengths, float), [len(group) for group in self.groups])

    def variogram(self, lags: np.ndarray) -> np.ndarray:
        """At lags other than 0, along the principal axes."""
        rise = np.zeros(len(lags))
        for part in self.parts:
            distances = np.linalg.norm(lags / self.by_axis(part), axis=1)
            rise += part.share * (
                1 - part.structure().unit_correlation(self.ndim).correlation(distances)
            )
        return (self.nugget or 0.0) + (self.variance or 0.0) * rise

    def model(self, angles: object) -> Model:
        variance = self.variance or 0.0
        models: list[Model] = [
            part.structure(
                length=self.by_axis(part) if len(self.groups) > 1 else part.lengths[0],
                angles=angles,
                variance=variance if part.share == 1 else rounded(variance * part.share),
            )
            for part in self.parts
        ]
        return sum([*models[1:], *([Nugget(self.nugget)] if self.nugget else [])], models[0])


def rounded(value: float) -> float:
    """To the digits that mean something, which are also the same on every machine."""
    return float(f"{value:.5g}")
