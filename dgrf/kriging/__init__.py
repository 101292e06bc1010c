"""Kriging: one solve for a vector of weights, then a sum that any block can evaluate alone."""

from dgrf.kriging.drift import Drift, check_slopes
from dgrf.kriging.predictor import Predictor, Weights
from dgrf.kriging.system import KrigingSystem

__all__ = ["Drift", "KrigingSystem", "Predictor", "Weights", "check_slopes"]
