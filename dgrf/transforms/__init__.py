"""Pointwise maps between a Gaussian field and what users observe."""

from dgrf.transforms.background import Background
from dgrf.transforms.base import Shift, Transform

__all__ = ["Background", "Shift", "Transform"]
