# What `__init__.py` loads on first use, for type checkers and editors.
from dgrf._version import __version__ as __version__
from dgrf.core.errors import DgrfError as DgrfError, DgrfWarning as DgrfWarning
from dgrf.data import Data as Data
from dgrf.data.declustering import decluster as decluster
from dgrf.domains import Grid as Grid, Layers as Layers, Points as Points, Sphere as Sphere
from dgrf.ensembles.mapping import map_realizations as map_realizations, summarize as summarize
from dgrf.ensembles.rescaling import rescale as rescale
from dgrf.fitting.fit import fit as fit
from dgrf.fitting.variogram import variogram as variogram
from dgrf.io.converters import from_gslib as from_gslib, from_gstools as from_gstools
from dgrf.io.corner_point import read_grid as read_grid
from dgrf.io.exports import export as export
from dgrf.io.store import write as write
from dgrf.io.tables import read_data as read_data
from dgrf.methods import (
    FFTMA as FFTMA,
    FIM as FIM,
    SRM as SRM,
    Tiled as Tiled,
    TurningBands as TurningBands,
)
from dgrf.models import (
    CoModel as CoModel,
    Covariance as Covariance,
    Exponential as Exponential,
    Gaussian as Gaussian,
    Matern as Matern,
    Nugget as Nugget,
    PowerLaw as PowerLaw,
    Spectrum as Spectrum,
    Spherical as Spherical,
    VonKarman as VonKarman,
)
from dgrf.simulation import (
    ExternalDrift as ExternalDrift,
    cross_validate as cross_validate,
    krige as krige,
    simulate as simulate,
    white_noise as white_noise,
)
from dgrf.transforms import (
    Distribution as Distribution,
    Facies as Facies,
    LogNormal as LogNormal,
    Mute as Mute,
    NormalScore as NormalScore,
    Perturbation as Perturbation,
    Sigma as Sigma,
    Trend as Trend,
)
