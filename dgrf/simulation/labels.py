"""The coordinates and attributes of a result."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from dgrf import lazy
from dgrf._version import __version__
from dgrf.core.types import Array
from dgrf.core.values import cache_key
from dgrf.domains import Axis, Domain
from dgrf.domains.base import LazyLabel
from dgrf.simulation.recipe import Recipe

# An index would hold all of a longer axis in memory.
_LONGEST_INDEX = 2**24
# Values in a chunk of a lazy coordinate, if no field's chunks are given.
_LABEL_CHUNK = 2**22


def coordinates(
    domain: Domain, realizations: int | None, chunks: Mapping | None = None
) -> xr.Coordinates:
    indexed: dict[str, object] = {"realization": np.arange(realizations)} if realizations else {}
    plain: dict[str, object] = {}
    for name, (dims, values) in domain.labels().items():
        attrs = domain.label_attrs.get(name, {})
        if isinstance(values, LazyLabel):
            plain[name] = dims, _lazy(values, chunks or {}), attrs
        elif not isinstance(values, Axis):
            (indexed if dims == (name,) else plain)[name] = dims, values, attrs
        elif len(values) > _LONGEST_INDEX and values.given is None:
            plain[name] = dims, values.origin + lazy.lazy_range(len(values)) * values.spacing
        else:
            dated = {"units": "days since 1970-01-01", "calendar": values.calendar}
            indexed[name] = dims, values.coordinates, dated if values.calendar else attrs
    if domain.crs:
        plain["crs"] = (), 0, {"crs_wkt": domain.crs}
    return xr.Coordinates(indexed).assign(xr.Coordinates(plain, indexes={}))


def _lazy(label: LazyLabel, chunks: Mapping[Hashable, tuple[int, ...]]) -> Array:
    sizes = {dim: label.domain.sizes[dim] for dim in label.dims}
    automatic = lazy.choose_chunks("auto", sizes, sizes, _LABEL_CHUNK)
    blocks = tuple(chunks.get(dim, own) for dim, own in zip(sizes, automatic, strict=True))
    name = f"{label.name}-{cache_key(label.domain, blocks)}"
    return lazy.assemble(name, label, blocks, np.dtype(float))


def prefixes(recipe: Recipe) -> list[str]:
    """What goes before `estimate` and `variance`, for each variable."""
    return [f"{name}_" for name in recipe.names] if recipe.names else [""]


def attributes(recipe: Recipe) -> dict[str, object]:
    attrs: dict[str, object] = {"dgrf_version": __version__, "model": repr(recipe.model)}
    if recipe.method is not None:
        attrs |= {"method": repr(recipe.method), "seed": recipe.seed}
    return attrs
