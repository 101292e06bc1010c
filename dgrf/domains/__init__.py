"""Where a field lives. `base.py` states what every domain can be asked.

Each domain is imported here, so that a store's recipe can be rebuilt by its kind.
"""

from dgrf.domains.axis import AXIS_ALIASES, AXIS_NAMES, Axis
from dgrf.domains.base import SPACE_DIMS, Domain
from dgrf.domains.blocks import Block, GridBlock, PointBlock
from dgrf.domains.corner_point import CornerPointGrid
from dgrf.domains.grid import Grid
from dgrf.domains.layers import Layers
from dgrf.domains.mask import Masked
from dgrf.domains.points import Points
from dgrf.domains.rotated import RotatedGrid
from dgrf.domains.sphere import Sphere

__all__ = [
    "AXIS_ALIASES",
    "AXIS_NAMES",
    "SPACE_DIMS",
    "Axis",
    "Block",
    "CornerPointGrid",
    "Domain",
    "Grid",
    "GridBlock",
    "Layers",
    "Masked",
    "PointBlock",
    "Points",
    "RotatedGrid",
    "Sphere",
]
