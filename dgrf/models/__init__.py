"""Covariance models: what users write, and the one normal form that methods and kriging read."""

from dgrf.models.base import BandLimited, Model, Nested, Nugget, Structure
from dgrf.models.classic import Exponential, Gaussian, Matern, Spherical, VonKarman
from dgrf.models.comodel import CoModel
from dgrf.models.custom import Covariance, PowerLaw, Spectrum
from dgrf.models.expanded_model import ExpandedModel, Term

__all__ = [
    "BandLimited",
    "CoModel",
    "Covariance",
    "ExpandedModel",
    "Exponential",
    "Gaussian",
    "Matern",
    "Model",
    "Nested",
    "Nugget",
    "PowerLaw",
    "Spectrum",
    "Spherical",
    "Structure",
    "Term",
    "VonKarman",
]
