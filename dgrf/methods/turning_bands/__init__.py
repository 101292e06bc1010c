"""Turning bands: a field as a sum of processes along lines."""
