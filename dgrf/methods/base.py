"""What a method is asked for, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from dgrf.core import checks
from dgrf.core.parallel import SizedCache
from dgrf.core.random import Stream
from dgrf.core.types import Array, Plain
from dgrf.core.values import Value, digest, kinds
from dgrf.data.observations import Observations
from dgrf.domains import Block, Domain
from dgrf.kernels import Backend
from dgrf.lazy import Batches, Chunks
from dgrf.methods.accuracy import Accuracy
from dgrf.models import ExpandedModel

T = TypeVar("T")
# Designing a method and measuring its error take longer than drawing a small field.
_SET_UPS = SizedCache(16)
# With this share of the variance as noise, the kriging weights λ of any place have Σ λ² < 250.
_STEADYING_NOISE = 1e-3


@dataclass(frozen=True)
class _Kept(Generic[T]):
    result: T
    nbytes: int = 1  # so that the cache counts results


@dataclass(frozen=True)
class Request:
    """One field, as a method sees it."""

    name: str  # unique to the field and its chunks
    model: ExpandedModel
    domain: Domain
    stream: Stream
    realizations: int
    dtype: np.dtype
    chunks: int | str | Mapping[str, int | str]
    device: str
    observed: Observations | None = None  # on the Gaussian side, less any known mean

    @property
    def chunks_by_dimension(self) -> dict[str, int | str]:
        given = self.chunks
        return dict(given) if isinstance(given, Mapping) else dict.fromkeys(self.domain.dims, given)

    def once(self, label: Hashable, set_up: Callable[[], T]) -> T:
        """`set_up()`, or its result for the last request that differed only in seed, say.

        It may depend on `label`, the model, the domain and the data's places, and must not warn.
        """
        data = self.observed and (
            self.observed.points,
            self.observed.variable,
            self.observed.errors,
        )
        key = label, self.model.digest, hash(self.domain), digest(data)
        return _SET_UPS.get(key, lambda: _Kept(set_up())).result

    @property
    def magnifies_errors(self) -> bool:
        """Whether kriging may have large weights, which magnify errors in the prior at the data.

        Close data have them, unless the model is rough or the data are noisy.
        """
        model, observed = self.model, self.observed
        if observed is None or all(term.unit.rough for term in model.direct_terms()):
            return False
        noise = np.linalg.eigvalsh(model.nugget)[0] + observed.errors
        return bool((noise < _STEADYING_NOISE * model.sigmas[observed.variable] ** 2).any())

    @property
    def sizes(self) -> dict[str, int]:
        return {"realization": self.realizations} | self.domain.sizes


@dataclass(frozen=True)
class Prior:
    """An unconditional ensemble: either `evaluate` for any block, or finished Dask `arrays`."""

    chunks: Chunks  # with realisations first
    # (realisations, block, variable, dtype, backend) to a device array (realisation, *block.shape)
    evaluate: Callable[[range, Block, int, np.dtype, Backend], Array] | None = None
    arrays: list[Array] | None = None  # one per variable
    # Its values (realisation, datum) at the data; None if it needs no kriging to honour them.
    at_data: Batches | None = None
    # The share of its variance that is numerical roughness, which kriging must not amplify.
    noise_floor: float = 0.0
    working_bytes: int = 0  # that a task needs besides its block
    report: dict[str, Plain] = field(default_factory=dict)  # for the field's attributes
    accuracy: Accuracy | None = None  # from `Gauge.measure`


@dataclass(frozen=True)
class Capabilities:
    """What a method can do with its settings, for code that must not know which method it has."""

    any_domain: bool = True  # False if it needs an even grid
    local: bool = True  # whether a slice costs only that slice
    periodic: bool = False  # whether the field wraps around the grid
    kriged: bool = True  # False if it honours data by itself, without kriging
    seeded: bool = True  # False if it filters the user's noise, whose statistics are unknown
    turned_grids: bool = True  # False if a seed's field on one is not that on its nodes as points


class Method(Value, ABC):
    """The settings of one way to draw fields."""

    @property
    def capabilities(self) -> Capabilities:
        """What this method can do."""
        return Capabilities()

    def with_seeded_noise(self) -> "Method":
        """This method, drawing its noise from the seed even if the user gave one."""
        return self

    @abstractmethod
    def prior(self, request: Request) -> Prior:
        """Set the method up for one field. `simulate` calls this."""


def resolve(method: Method | str) -> Method:
    """A method, or the defaults of the one with that name."""
    if isinstance(method, Method):
        return method
    known = kinds(Method)
    return known[checks.choice("method", method, known)]()  # type: ignore[return-value]
