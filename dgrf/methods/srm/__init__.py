"""Spectral randomisation: a field as a sum of plane waves."""
