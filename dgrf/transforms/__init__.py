"""Pointwise maps between a Gaussian field and what users observe."""

from dgrf.transforms.affine import Affine
from dgrf.transforms.background import Background
from dgrf.transforms.base import ArrayMean, Transform, to_gaussian_side
from dgrf.transforms.distributions import Distribution, LogNormal
from dgrf.transforms.facies import Facies
from dgrf.transforms.mute import Mute
from dgrf.transforms.normal_score import NormalScore
from dgrf.transforms.perturbation import Perturbation, warn_of_negatives
from dgrf.transforms.sigma import Sigma
from dgrf.transforms.trends import Trend

__all__ = [
    "Affine",
    "ArrayMean",
    "Background",
    "Distribution",
    "Facies",
    "LogNormal",
    "Mute",
    "NormalScore",
    "Perturbation",
    "Sigma",
    "Transform",
    "Trend",
    "to_gaussian_side",
    "warn_of_negatives",
]
