"""Hot loops on plain arrays, and the device that runs them."""

from dgrf.kernels.backend import DEVICES, select
from dgrf.kernels.protocol import TAPS, Backend
from dgrf.kernels.radial import RadialTable, correlation_table, padded, padded_metric

__all__ = [
    "DEVICES",
    "TAPS",
    "Backend",
    "RadialTable",
    "correlation_table",
    "padded",
    "padded_metric",
    "select",
]
