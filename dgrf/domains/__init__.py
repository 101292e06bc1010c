"""Where a field lives. `base.py` states what every domain can be asked."""

from dgrf.domains.axis import AXIS_ALIASES, AXIS_NAMES, Axis
from dgrf.domains.base import SPACE_DIMS, Domain, has_axes
from dgrf.domains.blocks import Block, GridBlock, PointBlock
from dgrf.domains.grid import Grid
from dgrf.domains.points import Points

__all__ = [
    "AXIS_ALIASES",
    "AXIS_NAMES",
    "SPACE_DIMS",
    "Axis",
    "Block",
    "Domain",
    "Grid",
    "GridBlock",
    "PointBlock",
    "Points",
    "has_axes",
]
