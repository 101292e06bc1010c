"""Observations: as users give them, and as kriging sees them."""

from dgrf.data.data import Data

__all__ = ["Data"]
