"""Pointwise maps between a Gaussian field and what users observe."""

from dgrf.transforms.affine import Affine
from dgrf.transforms.background import Background
from dgrf.transforms.base import Shift, Transform, forward
from dgrf.transforms.distributions import Distribution, LogNormal
from dgrf.transforms.facies import Facies
from dgrf.transforms.mute import Mute
from dgrf.transforms.normal_score import NormalScore
from dgrf.transforms.trends import Perturbation, Trend

__all__ = [
    "Affine",
    "Background",
    "Distribution",
    "Facies",
    "LogNormal",
    "Mute",
    "NormalScore",
    "Perturbation",
    "Shift",
    "Transform",
    "Trend",
    "forward",
]
