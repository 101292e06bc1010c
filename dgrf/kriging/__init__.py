"""Kriging: one solve for a vector of weights, then a sum that any block can evaluate alone."""

from dgrf.kriging.predictor import Predictor, Weights
from dgrf.kriging.system import KrigingSystem

__all__ = ["KrigingSystem", "Predictor", "Weights"]
