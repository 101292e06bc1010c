"""What one task computes: a block of one variable of a field.

    Z(x) = T⁻¹(m + S(x) + Σ_i w_i·C(x - x_i) + drift(x))

S is an unconditional field, the "prior". The weights w krige the data's residuals from it, so that
the sum honours the data (Chilès and Delfiner 2012, chapter 7). m is a known mean, and T the chain
of transforms. Without S, this is the kriging estimate.
"""

import math
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dgrf import lazy
from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.parallel import spans
from dgrf.core.types import Array
from dgrf.core.values import is_on_gpu
from dgrf.domains import Block, Domain, PointBlock
from dgrf.domains.blocks import Coordinates, Window
from dgrf.kernels import Backend, select
from dgrf.kernels.backend import reserve
from dgrf.kriging import KrigingSystem, Predictor, Weights
from dgrf.kriging.drift import Covariates
from dgrf.simulation.masking import only_active
from dgrf.transforms import Transform
from dgrf.transforms.moments import moments

# A Dask array that tasks get block by block, and the result's axis that each of its own follows.
Input = tuple[Array, tuple[int | None, ...]]

# So many values, and a transform's temporaries of them, fit in a processor's cache.
_TRANSFORMED_AT_ONCE = 2**17
_MEANS_AT_ONCE = 2**22  # kriged from all draws of the intervals
# Each process checks the first chunk that its GPU makes of a field. These are the ones checked.
_CHECKED: "weakref.WeakSet[FieldSource]" = weakref.WeakSet()


@dataclass(frozen=True, eq=False)
class BlockLocator:
    """A domain as tasks see it. Points in a Dask array reach them block by block instead."""

    domain: Domain | None

    @staticmethod
    def of(domain: Domain, leading: int) -> tuple["BlockLocator", list[Input]]:
        """With the input that it needs, for an array that has `leading` axes before its points."""
        if domain.lazy_points is None:
            return BlockLocator(domain), []
        return BlockLocator(None), [(domain.lazy_points, (leading, None))]

    def block(self, window: Window, inputs: Iterator[np.ndarray]) -> Block:
        """A window's nodes in the model's space."""
        if self.domain is None:
            return PointBlock(checks.floats("coords", next(inputs)))
        return self.domain.space.block(window)

    def shape(self, window: Window, block: Block) -> tuple[int, ...]:
        """The shape of a window's values, which a block of points has flattened."""
        if self.domain is None:
            return block.shape
        return tuple(len(range(n)[part]) for n, part in zip(self.domain.shape, window, strict=True))

    def in_world(self, window: Window, block: Block) -> Coordinates:
        return block.coordinates if self.domain is None else self.domain.places(window)


@dataclass(frozen=True, eq=False)
class FieldSource:
    """Computes blocks of one variable.

    A task's inputs are, as far as they exist: its points from a Dask array, its block of a prior
    that an FFT made, and its block of each of the drift's maps and of each transform's background.
    """

    places: BlockLocator
    variable: int
    realizations: int | None
    dtype: np.dtype
    device: str
    mean: float
    steps: tuple[Transform, ...]
    prior: Callable[..., Array] | None = None
    prior_is_input: bool = False
    predictor: Predictor | None = None
    weights: Weights | None = None
    first: int = 0  # the realisation of the weights' first column
    sigma: float = 1.0  # of the Gaussian field
    covariates: tuple[str, ...] = ()  # the names of the drift's maps

    @property
    def nbytes(self) -> int:
        return self.weights.nbytes if self.weights else 0

    @only_active
    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        realization_ids, given = range(1), iter(inputs)
        if self.realizations is not None:
            realization_ids, window = range(self.realizations)[window[0]], window[1:]
        block = self.places.block(window, given)
        shape = (len(realization_ids), *self.places.shape(window, block))
        if 0 in shape:
            values = np.empty(shape, self.dtype)
        else:
            prior = next(given).reshape(-1, *block.shape) if self.prior_is_input else None
            maps = {name: _on_block(next(given), shape[1:], block) for name in self.covariates}
            values = self._gaussian(realization_ids, block, prior, maps).reshape(shape)
            if self.steps:
                coordinates = self.places.in_world(window, block)
                self._transform(values, realization_ids, coordinates, list(given))
        return _delivered(values[0] if self.realizations is None else values, self.device)

    def _gaussian(
        self, realization_ids: range, block: Block, prior: np.ndarray | None, maps: Covariates
    ) -> Array:
        """The values before any transform. They stay on a GPU only if the user wants them there."""
        if prior is not None and not (self.predictor or self.mean or self.steps):
            return prior
        # The values, as much again for temporaries, and the places of points.
        each = 2 * len(realization_ids) * self.dtype.itemsize + block.node_bytes
        with reserve(self.device, each * math.prod(block.shape)) as backend:
            values = self._summed(realization_ids, block, prior, maps, backend)
            if backend.xp is not np and self not in _CHECKED:
                self._compare(values, realization_ids, block, prior, maps, backend)
                _CHECKED.add(self)
            if self.mean:
                values += self.mean
            return values if self.device == "cupy" and not self.steps else backend.get(values)

    def _summed(
        self,
        realization_ids: range,
        block: Block,
        prior: np.ndarray | None,
        maps: Covariates,
        backend: Backend,
    ) -> Array:
        if prior is not None:
            values = backend.put(prior.copy())
        elif self.prior is not None:
            values = self.prior(realization_ids, block, self.variable, self.dtype, backend)
        else:
            values = backend.xp.zeros((len(realization_ids), *block.shape), self.dtype)
        if self.predictor and self.weights:
            columns = np.array(realization_ids) - self.first
            weights = Weights(self.weights.data[:, columns], self.weights.drift[:, columns])
            self.predictor.add(values, weights, block, self.variable, backend, maps)
        return values

    def _compare(
        self,
        values: Array,
        realization_ids: range,
        block: Block,
        prior: np.ndarray | None,
        maps: Covariates,
        gpu: Backend,
    ) -> None:
        """Stop unless the CPU gets the same at a few places, from one end to the other."""
        gaps = 3 if len(block.shape) > 1 else 15
        picks = [slice((n - 1) % (step := n // gaps or 1), n, step) for n in block.shape]
        prior = None if prior is None else prior[-1:, *picks]
        maps = {name: values[*picks] for name, values in maps.items()}
        expected = self._summed(realization_ids[-1:], block[picks], prior, maps, select("cpu"))
        errors = np.abs(gpu.get(values[-1:, *picks]) - expected)
        if not (errors <= 1e-3 * self.sigma + 1e-5 * np.abs(expected)).all():
            raise DgrfError(
                f"The GPU disagrees with the CPU by {errors.max():.2g} in a field whose σ is "
                f"{self.sigma:.2g}. Use device='cpu', and report what `dgrf doctor` prints."
            )

    def _transform(
        self,
        values: np.ndarray,
        realization_ids: range,
        coordinates: Coordinates,
        backgrounds: list[np.ndarray],
    ) -> None:
        """In place, a few rows at a time, so that a transform's temporaries stay small."""
        steps = [step.for_realizations(realization_ids) for step in self.steps]

        def rows_of(array: np.ndarray, part: slice) -> np.ndarray:
            return array[part] if array.ndim == values.ndim - 1 and len(array) > 1 else array

        for part in spans(values.shape[1], _TRANSFORMED_AT_ONCE // values[:, 0].size):
            piece, left = values[:, part], list(backgrounds)
            where = tuple(rows_of(array, part) for array in coordinates)
            for step in reversed(steps):
                background = step.background and rows_of(left.pop(), part)
                piece = step.from_gaussian(piece, where, background)
            values[:, part] = piece


@dataclass(frozen=True, eq=False)
class VarianceSource:
    """Computes blocks of one variable's kriging variance."""

    places: BlockLocator
    variable: int
    dtype: np.dtype
    system: KrigingSystem
    device: str = "cpu"
    covariates: tuple[str, ...] = ()

    @only_active
    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        block = self.places.block(window, given := iter(inputs))
        shape = self.places.shape(window, block)
        maps = {name: _on_block(next(given), shape, block).ravel() for name in self.covariates}
        variance = self.system.variance(block.points, self.variable, maps)
        return _delivered(variance.astype(self.dtype).reshape(shape), self.device)


@dataclass(frozen=True, eq=False)
class MomentSource:
    """Computes blocks of a conditional mean and variance in the data's units, along a first axis.

    `field` has no prior, and a column of weights for each draw of any intervals.
    """

    field: FieldSource
    system: KrigingSystem
    realizations = 2  # the length of the first axis

    @property
    def places(self) -> BlockLocator:
        return self.field.places

    @property
    def dtype(self) -> np.dtype:
        return self.field.dtype

    @property
    def device(self) -> str:
        return self.field.device

    @only_active
    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        field, given, nodes = self.field, iter(inputs), window[1:]
        assert field.weights is not None
        block = self.places.block(nodes, given)
        shape, points = self.places.shape(nodes, block), block.points

        def flat(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(array, shape).astype(np.float64).ravel()

        maps = {name: flat(next(given)) for name in field.covariates}
        backgrounds = [flat(next(given)) if step.background else None for step in field.steps]
        where = [flat(array) for array in self.places.in_world(nodes, block)]
        variance = self.system.variance(points, field.variable, maps)
        result, draws = np.empty((2, len(points))), field.weights.data.shape[1]
        for part in spans(len(points), _MEANS_AT_ONCE // draws):
            means = np.full((draws, len(points[part])), field.mean)
            own, cpu = {name: values[part] for name, values in maps.items()}, select("cpu")
            at = PointBlock(points[part])
            self.system.predictor.add(means, field.weights, at, field.variable, cpu, own)
            result[:, part] = moments(
                field.steps,
                means,
                variance[part],
                tuple(array[part] for array in where),
                [None if array is None else array[part] for array in backgrounds],
            )
        return _delivered(result.astype(self.dtype).reshape(2, *shape)[window[0]], self.device)


def _on_block(values: np.ndarray, shape: tuple[int, ...], block: Block) -> np.ndarray:
    """A map's part in a window of that `shape`, with a value for each node of the block."""
    return np.broadcast_to(values.astype(np.float64, copy=False), shape).reshape(block.shape)


def _delivered(values: Array, device: str) -> Array:
    """A finished chunk, where the user wants it."""
    if device != "cupy":
        return np.asarray(values)  # an FFT may have left it on the GPU
    return values if is_on_gpu(values) else select(device).put(values)


def background_inputs(
    name: str, steps: tuple[Transform, ...], domain: Domain, leading: int
) -> list[Input]:
    arrays = {str(i): step.background.on(domain) for i, step in enumerate(steps) if step.background}
    return map_inputs(f"background-{name}", arrays, leading)


def map_inputs(name: str, maps: dict[str, Array], leading: int) -> list[Input]:
    return [
        (lazy.as_lazy(array, f"map-{i}-{name}"), tuple(range(leading, leading + array.ndim)))
        for i, array in enumerate(maps.values())
    ]


def with_weights(source: FieldSource, realization_ids: range, weights: Weights) -> FieldSource:
    return replace(source, weights=weights, first=realization_ids.start)
