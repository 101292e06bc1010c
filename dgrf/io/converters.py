"""Other tools' models as dgrf's, with the same covariance at every lag."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.models import Covariance, Exponential, Gaussian, Matern, Model, Nugget, Spherical
from dgrf.models.base import rotation

if TYPE_CHECKING:
    from gstools import CovModel

# GSLIB's codes 1 to 3, each with its range in units of dgrf's length.
_GSLIB = {
    "spherical": (Spherical, 1.0),
    "exponential": (Exponential, 3.0),
    "gaussian": (Gaussian, math.sqrt(3)),
}
_GSTOOLS: dict[str, Callable[..., Model]] = {
    "Spherical": Spherical,
    "Exponential": Exponential,
    "Gaussian": Gaussian,
}
# GSTools replaces a smoother Matérn model by its Gaussian limit.
_SMOOTHEST_MATERN = 20.0


def from_gslib(
    kind: str | int,
    ranges: float | Sequence[float],
    angles: float | Sequence[float] = 0.0,
    *,
    variance: float = 1.0,
    nugget: float = 0.0,
) -> Model:
    """Convert one structure of a GSLIB parameter file. Add the results to nest several.

    Parameters
    ----------
    kind : str or int
        "spherical", "exponential" or "gaussian", or GSLIB's `it` of 1, 2 or 3.
    ranges : float or list of floats
        The practical ranges (a_hmax, a_hmin, a_vert) in the domain's units; two in 2-D, or one for
        all directions.
    angles : float or list of floats
        (ang1, ang2, ang3) in degrees, or ang1 alone: the azimuth of a_hmax clockwise from +y, its
        dip, positive towards +z, and the turn about it.
    variance : float
        The structure's contribution `cc`, which leaves out the nugget.
    nugget : float
        The nugget's variance `c0`.

    Returns
    -------
    Model
        With the same covariance at every lag.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.from_gslib("exponential", 300) == dgrf.Exponential(100, variance=1)
    True
    """
    if not isinstance(kind, str):
        kind = list(_GSLIB)[checks.count("GSLIB's structure type", kind, 1, len(_GSLIB)) - 1]
    cls, factor = _GSLIB[checks.choice("GSLIB structure", kind.lower(), _GSLIB)]
    lengths = np.atleast_1d(checks.per_axis("ranges", ranges, checks.positive)) / factor
    given = np.atleast_1d(checks.per_axis("angles", angles, checks.number))
    azimuth, dip, turn = np.pad(given, (0, 3 - len(given))).tolist()
    if len(lengths) == 2 and (dip or turn):
        raise DgrfError(f"angles {given.tolist()} leave the plane; give three ranges.")
    axes = rotation(90 - azimuth, -dip, turn)
    return _with_nugget(cls(**_geometry(lengths, axes), variance=variance), nugget)


def from_gstools(model: "CovModel") -> Model:
    """Convert a GSTools covariance model, with its anisotropy, rotation and nugget.

    Parameters
    ----------
    model : gstools.CovModel
        One model or a sum of them, in 1 to 3 Cartesian dimensions.

    Returns
    -------
    Model
        With the same covariance at every lag. Kinds that dgrf has no formula for become a
        tabulated `Covariance`.

    Examples
    --------
    >>> import dgrf
    >>> import gstools
    >>> theirs = gstools.Exponential(dim=2, var=4, len_scale=10)
    >>> dgrf.from_gstools(theirs) == dgrf.Exponential(10, variance=4)
    True
    """
    if not hasattr(model, "len_scale_vec") or isinstance(model, type):
        raise DgrfError(f"from_gstools takes a GSTools CovModel, not {checks.show(model)}.")
    if model.latlon or model.dim > 3:
        raise DgrfError(
            "dgrf's models live in 1 to 3 Cartesian dimensions; project the coordinates, and "
            "give a model without latlon."
        )
    parts = [_structure(part) for part in getattr(model, "models", [model])]
    if not parts:
        return Nugget(float(model.nugget))
    return _with_nugget(sum(parts[1:], parts[0]), float(model.nugget))


def _structure(model: "CovModel") -> Model:
    axes = np.eye(3)
    axes[: model.dim, : model.dim] = np.transpose(model.main_axes())
    lengths = np.asarray(model.len_scale_vec, float) / model.rescale
    # A user's own class may well be called Gaussian.
    name = type(model).__name__ if type(model).__module__.startswith("gstools.") else ""
    variance = float(model.var)
    if name in _GSTOOLS:
        return _GSTOOLS[name](**_geometry(lengths, axes), variance=variance)
    if name == "Matern" and model.nu > _SMOOTHEST_MATERN:
        return Gaussian(**_geometry(2 * lengths, axes), variance=variance)
    if name == "Matern":
        lengths /= math.sqrt(model.nu)
        return Matern(**_geometry(lengths, axes), nu=float(model.nu), variance=variance)
    try:
        return Covariance(
            lambda t: model.correlation(t * lengths[0]),
            **_geometry(lengths, axes),
            variance=variance,
        )
    except DgrfError as error:
        raise DgrfError(f"GSTools' {model.name} model cannot be tabulated. {error}") from None


def _geometry(lengths: np.ndarray, axes: np.ndarray) -> dict[str, Plain]:
    """`length` and `angles` for principal axes that are the columns of a 3×3 rotation."""
    if (lengths == lengths[0]).all():
        return {"length": float(lengths[0])}
    about_z = math.atan2(axes[1, 0], axes[0, 0])
    # What is left once that turn is undone stays well defined even if the first axis is vertical.
    rest = rotation(math.degrees(about_z), 0, 0).T @ axes
    turns = about_z, math.atan2(-rest[2, 0], rest[0, 0]), math.atan2(-rest[1, 2], rest[1, 1])
    angles = tuple(round(math.degrees(turn), 11) + 0.0 for turn in turns)
    given = None if not any(angles) else angles if any(angles[1:]) else angles[0]
    return {"length": tuple(lengths.tolist()), "angles": given}


def _with_nugget(model: Model, nugget: float) -> Model:
    return model + Nugget(nugget) if checks.non_negative("nugget", nugget) else model
