"""The coordinates and attributes of a result."""

from typing import Any

import numpy as np
import xarray as xr

from dgrf import lazy
from dgrf._version import __version__
from dgrf.domains import AXIS_NAMES, Domain, Points
from dgrf.simulation.recipe import Recipe

# An index would hold all of a longer axis in memory.
_LONGEST_INDEX = 2**24


def coordinates(domain: Domain, realizations: int | None) -> xr.Coordinates:
    indexed: dict[str, Any] = (
        {} if realizations is None else {"realization": np.arange(realizations)}
    )
    plain: dict[str, Any] = {}
    for i, name in enumerate(AXIS_NAMES[: domain.ndim]):
        if isinstance(domain, Points):
            plain[name] = ("point", domain.coords[:, i])
        elif len(axis := domain.axes[i]) > _LONGEST_INDEX and axis.given is None:
            plain[name] = (name, axis.origin + lazy.lazy_range(len(axis)) * axis.spacing)
        else:
            indexed[name] = axis.coordinates
    return xr.Coordinates(indexed).assign(xr.Coordinates(plain, indexes={}))


def attributes(recipe: Recipe) -> dict[str, Any]:
    attrs: dict[str, Any] = {"dgrf_version": __version__, "model": repr(recipe.model)}
    if recipe.method is not None:
        attrs |= {"method": repr(recipe.method), "seed": recipe.seed}
    return attrs
