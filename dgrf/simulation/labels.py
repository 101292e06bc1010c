"""The coordinates and attributes of a result."""

import numpy as np
import xarray as xr

from dgrf import lazy
from dgrf._version import __version__
from dgrf.domains import Axis, Domain
from dgrf.simulation.recipe import Recipe

# An index would hold all of a longer axis in memory.
_LONGEST_INDEX = 2**24


def coordinates(domain: Domain, realizations: int | None) -> xr.Coordinates:
    indexed: dict[str, object] = {"realization": np.arange(realizations)} if realizations else {}
    plain: dict[str, object] = {}
    for name, (dims, values) in domain.labels().items():
        if not isinstance(values, Axis):
            (indexed if dims == (name,) else plain)[name] = dims, values
        elif len(values) > _LONGEST_INDEX and values.given is None:
            plain[name] = dims, values.origin + lazy.lazy_range(len(values)) * values.spacing
        else:
            dated = {"units": "days since 1970-01-01", "calendar": values.calendar}
            indexed[name] = dims, values.coordinates, dated if values.calendar else {}
    return xr.Coordinates(indexed).assign(xr.Coordinates(plain, indexes={}))


def attributes(recipe: Recipe) -> dict[str, object]:
    attrs: dict[str, object] = {"dgrf_version": __version__, "model": repr(recipe.model)}
    if recipe.method is not None:
        attrs |= {"method": repr(recipe.method), "seed": recipe.seed}
    return attrs
