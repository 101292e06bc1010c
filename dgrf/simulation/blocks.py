"""What one task computes: prior, plus kriged residual, plus mean, back through the transforms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dgrf import checks, lazy
from dgrf.domain import Block, Domain, Grid, PointBlock
from dgrf.kernels import select
from dgrf.kriging import Predictor, System, Weights
from dgrf.parallel import spans
from dgrf.transforms import Transform
from dgrf.values import is_lazy

Input = tuple[Any, tuple[int | None, ...]]


@dataclass(frozen=True, eq=False)
class Places:
    """A domain as tasks see it. Points in a Dask array reach them block by block instead."""

    domain: Domain | None

    @staticmethod
    def of(domain: Domain, leading: int) -> tuple["Places", list[Input]]:
        """With the input that it needs, for an array that has `leading` axes before its points."""
        if isinstance(domain, Grid) or not is_lazy(domain.coords):
            return Places(domain), []
        return Places(None), [(domain.coords, (leading, None))]

    def block(self, window: tuple[slice, ...], inputs: Iterator[np.ndarray]) -> Block:
        if self.domain is None:
            return PointBlock(checks.floats("coords", next(inputs)))
        if isinstance(self.domain, Grid):
            return self.domain._block(window)
        return PointBlock(self.domain.coords[window[0]])


@dataclass(frozen=True, eq=False)
class FieldSource:
    """One variable. Its inputs are any Dask points, any finished prior, then each background."""

    places: Places
    variable: int
    realizations: int | None
    dtype: np.dtype
    device: str
    level: float
    steps: tuple[Transform, ...]
    prior: Callable[..., Any] | None = None
    prior_is_input: bool = False
    predictor: Predictor | None = None
    weights: Weights | None = None
    first: int = 0  # the realisation of the weights' first column

    @property
    def nbytes(self) -> int:
        return self.weights.nbytes if self.weights else 0

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        numbers, given = range(1), iter(inputs)
        if self.realizations is not None:
            numbers, window = range(self.realizations)[window[0]], window[1:]
        block = self.places.block(window, given)
        shape = (len(numbers), *block.shape)
        if 0 in shape:
            values = np.empty(shape, self.dtype)
        else:
            prior = next(given).reshape(shape) if self.prior_is_input else None
            values = self._gaussian(numbers, block, prior)
            if self.steps:
                self._transform(values, block, list(given))
        return values[0] if self.realizations is None else values

    def _gaussian(self, numbers: range, block: Block, prior: np.ndarray | None) -> np.ndarray:
        backend = select(self.device)
        if prior is not None and not (self.predictor or self.level or self.steps):
            return prior
        if prior is not None:
            values = backend.put(prior.copy())
        elif self.prior is not None:
            values = self.prior(numbers, block, self.variable, self.dtype, backend)
        else:
            values = backend.xp.zeros((len(numbers), *block.shape), self.dtype)
        if self.predictor and self.weights:
            columns = np.array(numbers) - self.first
            weights = Weights(self.weights.data[:, columns], self.weights.drift[:, columns])
            self.predictor.add(values, weights, block, self.variable, backend)
        if self.level:
            values += self.level
        return backend.get(values)

    def _transform(self, values: np.ndarray, block: Block, backgrounds: list[np.ndarray]) -> None:
        """In place, a few rows at a time, so that a transform's temporaries stay small."""
        coordinates = block.coordinates

        def rows_of(array: np.ndarray, part: slice) -> np.ndarray:
            return array[part] if array.ndim == len(block.shape) and len(array) > 1 else array

        for part in spans(block.shape[0], 2**17 // values[:, 0].size):
            piece, left = values[:, part], list(backgrounds)
            where = tuple(rows_of(array, part) for array in coordinates)
            for step in reversed(self.steps):
                background = step.background and rows_of(left.pop(), part)
                piece = step._from_gaussian(piece, where, background)
            values[:, part] = piece


@dataclass(frozen=True, eq=False)
class VarianceSource:
    places: Places
    variable: int
    dtype: np.dtype
    system: System

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        block = self.places.block(window, iter(inputs))
        return (
            self.system.variance(block.points, self.variable)
            .astype(self.dtype)
            .reshape(block.shape)
        )


def background_inputs(
    name: str, steps: tuple[Transform, ...], domain: Domain, leading: int
) -> list[Input]:
    axes = tuple(range(leading, leading + len(domain.shape)))
    return [
        (lazy.as_lazy(step.background.on(domain), f"background-{i}-{name}"), axes)
        for i, step in enumerate(steps)
        if step.background
    ]


def with_weights(source: FieldSource, numbers: range, weights: Weights) -> FieldSource:
    return replace(source, weights=weights, first=numbers.start)
