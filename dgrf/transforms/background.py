"""A user's array on the field's own nodes, such as a mean or a background model."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Array
from dgrf.core.values import Value, digest, is_lazy, on_host, unlabelled
from dgrf.domains import Domain
from dgrf.domains.base import warn_of_ambiguous_axis
from dgrf.domains.geometry import values_and_places


class Background(Value, kind="background"):
    """A NumPy or Dask array that broadcasts to the field, or a DataArray on its dimensions."""

    values: Array
    coords: dict[str, np.ndarray] | None

    def __init__(self, values: Array, coords: dict[str, np.ndarray] | None = None) -> None:
        if isinstance(values, xr.DataArray | xr.Variable):
            values, coords = values_and_places(xr.DataArray(values))
        values = unlabelled(values)
        self.define(
            values=values if is_lazy(values) else checks.floats("The array", values, missing=True),
            coords={dim: checks.floats(dim, c) for dim, c in (coords or {}).items()} or None,
        )

    @classmethod
    def of(cls, values: Array) -> "Background":
        return values if isinstance(values, cls) else cls(values)

    def check_domain(self, domain: Domain) -> None:
        """Warn if this array may have been meant to lie on the domain in another way."""
        warn_of_ambiguous_axis(self.values.shape, domain.sizes)

    def on(self, domain: Domain) -> Array:
        """The array with one axis for each of the domain's, of its length or of length 1."""
        shape, ndim = self.values.shape, len(domain.shape)
        extra, fitted = shape[:-ndim], (1,) * (ndim - len(shape)) + shape[-ndim:]
        if any(n != 1 for n in extra) or any(
            n not in (1, size) for n, size in zip(fitted, domain.shape, strict=True)
        ):
            raise DgrfError(
                f"An array of shape {shape} does not fit a field of shape {domain.shape}, whose "
                f"dimensions are {domain.dims}."
            )
        domain.check_labels(self.coords or {})
        values = self.values.reshape(fitted)
        if is_lazy(values):  # too large to read now, so each block is checked as it is computed
            masked = domain if domain.is_masked else None  # only a mask need travel to the tasks
            check, name = partial(_warn_of_gaps, masked, values.chunks), digest(values, masked)
            return values.map_blocks(check, name=f"checked-{name}", meta=np.empty((), values.dtype))
        if (gaps := domain.gaps_in(values, domain.whole)).any():
            where = [int(i) for i in np.unravel_index(gaps.argmax(), gaps.shape)]
            raise DgrfError(f"The array holds nan at index {where}; mend it, or mask that node.")
        return values

    def at(self, domain: Domain, points: np.ndarray) -> np.ndarray:
        """Its values at data: interpolated linearly on a grid, or those of the same points."""
        return domain.values_at(self.on(domain), points)

    def at_rows(self, domain: Domain, rows: np.ndarray) -> np.ndarray:
        """Its values at data whose own places are the domain. Several may share one place."""
        return checks.floats("The array", np.broadcast_to(self.on(domain), domain.shape)[rows])


def _warn_of_gaps(
    masked: Domain | None,
    chunks: Sequence[tuple[int, ...]],
    block: np.ndarray,
    block_id: tuple[int, ...],
) -> np.ndarray:
    window = [
        slice(sum(sizes[:i]), sum(sizes[: i + 1])) if sum(sizes) > 1 else slice(None)
        for sizes, i in zip(chunks, block_id, strict=True)
    ]
    block = on_host(block)  # a client with no GPU cannot tell that it is CuPy's
    numbers = block.astype(float) if block.dtype == object else block
    if (np.isnan(numbers) if masked is None else masked.gaps_in(numbers, window)).any():
        warn(
            f"The Dask array of shape {tuple(map(sum, chunks))} that is given as a mean, a "
            "covariate or a background holds NaN, so the result is NaN there. Fill its gaps, or "
            "leave those nodes out with mask=."
        )
    return block
