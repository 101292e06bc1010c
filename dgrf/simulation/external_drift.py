"""A mean that follows maps of other quantities:  m(x) = β₀ + Σ βₖ·mapₖ(x),  with unknown β.

Kriging estimates β along with the field (Chilès and Delfiner 2012, chapter 5).
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import Value, unlabelled
from dgrf.data import Data
from dgrf.domains import Domain
from dgrf.domains.templates import Template
from dgrf.transforms import Background


class ExternalDrift(Value, kind="external_drift"):
    """For ``mean=``: an unknown constant, plus an unknown multiple of each of some maps.

    The data decide the coefficients, whose uncertainty is part of the kriging variance and of an
    ensemble's spread.

    Parameters
    ----------
    maps : dict of arrays
        NumPy, Dask or xarray arrays on the domain, by name and in any units. At the data, a column
        of that name in ``Data(covariates=)`` is used, or else the map is interpolated. Where only
        the data count, as in `fit` and `cross_validate`, a list of such names will do.

    Examples
    --------
    >>> import dgrf
    >>> height = dgrf.ExternalDrift({"height": [0, 500, 2000, 1000]})
    >>> warmth = dgrf.Data([0, 1, 3], [20, 17, 14])
    >>> result = dgrf.krige(dgrf.Exponential(2), dgrf.Grid(4), warmth, mean=height)
    >>> result.estimate.values.round(2).tolist()
    [20.0, 17.0, 8.0, 14.0]
    """

    maps: dict[str, Background | None]
    # As the user gave them, since only a domain can tell what a DataArray's dimensions mean.
    _labelled: dict[str, Array]

    def __init__(self, maps: Mapping[str, ArrayLike | Background | None] | Sequence[str]) -> None:
        named = isinstance(maps, Mapping | list | tuple) and all(isinstance(n, str) for n in maps)
        if not (named and maps):
            raise DgrfError(
                'ExternalDrift takes a dict of maps by name, such as {"height": array}, not '
                f"{checks.show(maps)}."
            )
        given = dict(maps) if isinstance(maps, Mapping) else dict.fromkeys(maps)
        self.define(maps={name: _bare(name, array) for name, array in given.items()})
        labelled = {n: a for n, a in given.items() if isinstance(a, xr.DataArray)}
        vars(self)["_labelled"] = {name: array.copy() for name, array in labelled.items()}

    def arranged(self, template: Template) -> "ExternalDrift":
        """With each map in the form of the template's domain."""

        def one(name: str, array: Background | None) -> Background | None:
            if array is None or array.coords or (name not in self._labelled and not template.dims):
                return array
            return Background(template.arranged(self._labelled.get(name, array.values)))

        return ExternalDrift({name: one(name, array) for name, array in self.maps.items()})

    def on(self, domain: Domain) -> dict[str, Array]:
        """The maps, each with an axis for each of the domain's."""
        arrays = {}
        for name, array in self.maps.items():
            if array is None:
                raise DgrfError(f"ExternalDrift needs a map of {name!r}; give {{{name!r}: array}}.")
            array.check_domain(domain)
            arrays[name] = array.on(domain)
        return arrays

    def at(self, data: Data, rows: np.ndarray, domain: Domain | None) -> dict[str, np.ndarray]:
        """Each covariate at some rows of the data: from its column, or where that has none its map.

        Without a `domain`, a map must have coordinates, or a value for each row of the data.
        """
        columns = {}
        for name in self.maps:
            column = (data.covariates or {}).get(name, np.full(len(data), np.nan))[rows]
            if (lacking := np.isnan(column)).any():
                column[lacking] = self._from_map(name, data, rows[lacking], domain)
            columns[name] = column
        return columns

    def _from_map(
        self, name: str, data: Data, rows: np.ndarray, domain: Domain | None
    ) -> np.ndarray:
        array, labelled = self.maps[name], self._labelled.get(name)
        if array is not None and domain is not None:
            return array.at(domain, data.points[rows])
        if labelled is not None and labelled.ndim == data.ndim and labelled.indexes:
            template = Template.of(labelled, None, data)
            return Background(template.arranged(labelled)).at(template.domain, data.points[rows])
        if array is not None and array.values.shape == (len(data),):
            return checks.floats(name, array.values)[rows]
        raise DgrfError(
            f"The covariate {name!r} is not known at the datum {data.points[rows[0]].tolist()}. "
            "Give it in Data(covariates=), or give its map and the domain= that this lies on."
        )


def _bare(name: str, array: Array) -> Background | None:
    if array is None or isinstance(array, Background):
        return array
    try:
        return Background(unlabelled(array))
    except DgrfError as error:
        raise DgrfError(f"The map {name!r}: {error}") from None
