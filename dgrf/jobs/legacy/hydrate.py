"""CSimMDMV's estimate of gas hydrate, by the modified Biot–Gassmann theory of Lee (2002).

With concentration c and porosity φ, Vs/Vp = (1 - (1 - c)φ)·(K/μ + 4/3)^(-1/2), where K and μ are
Hill averages over sand, clay and hydrate.
"""

import numpy as np

# Sand, clay and hydrate.
_BULK_MODULI = (36.0, 20.9, 6.41)
_SHEAR_MODULI = (45.0, 6.85, 2.54)
_CLAY_SHARE = 0.3
# In kg/m³.
_MINERALS = (1 - _CLAY_SHARE) * 2650 + _CLAY_SHARE * 2580
_HYDRATE, _WATER = 910.0, 1000.0


def hydrate_share(vp: np.ndarray, vs: np.ndarray, density: np.ndarray) -> np.ndarray:
    """c·φ, the share of the rock's volume that is hydrate, for a density in kg/m³."""
    ratio, concentration = vs / vp, np.full(np.shape(vs), 0.5)
    for halving in range(2, 22):
        concentration += np.sign(ratio - _velocity_ratio(concentration, density)) / 2**halving
    return concentration * _porosity(concentration, density)


def _porosity(concentration: np.ndarray, density: np.ndarray) -> np.ndarray:
    filling = concentration * _HYDRATE + (1 - concentration) * _WATER
    return np.clip((_MINERALS - density) / (_MINERALS - filling), 0, 1)


def _velocity_ratio(concentration: np.ndarray, density: np.ndarray) -> np.ndarray:
    porosity = _porosity(concentration, density)
    volumes = (1 - porosity) * (1 - _CLAY_SHARE), (1 - porosity) * _CLAY_SHARE
    volumes += (concentration * porosity,)  # type: ignore[assignment]
    solid = 1 - (1 - concentration) * porosity

    def hill_average(moduli: tuple[float, ...]) -> np.ndarray:
        voigt = sum(v * modulus for v, modulus in zip(volumes, moduli, strict=True)) / solid
        reuss = solid / sum(v / modulus for v, modulus in zip(volumes, moduli, strict=True))
        return (voigt + reuss) / 2

    return solid / np.sqrt(hill_average(_BULK_MODULI) / hill_average(_SHEAR_MODULI) + 4 / 3)
