"""Composes models, methods, kriging and transforms into lazy, labelled arrays."""

from dgrf.simulation.estimation import estimate, krige
from dgrf.simulation.external_drift import ExternalDrift
from dgrf.simulation.fields import realize, simulate, white_noise
from dgrf.simulation.recipe import FieldProvenance, Recipe, provenance_of
from dgrf.simulation.validation import cross_validate

__all__ = [
    "ExternalDrift",
    "FieldProvenance",
    "Recipe",
    "cross_validate",
    "estimate",
    "krige",
    "provenance_of",
    "realize",
    "simulate",
    "white_noise",
]
