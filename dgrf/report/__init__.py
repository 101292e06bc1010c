"""One HTML page that says whether a stored field has the statistics of its model."""

from dgrf.report.comparison import Comparison, compare
from dgrf.report.page import write_report

__all__ = ["Comparison", "compare", "write_report"]
