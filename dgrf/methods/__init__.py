"""Ways to draw an unconditional field. A new one is a module and a line here."""

from dgrf.methods.base import Method, Prior, Request, resolve
from dgrf.methods.fftma import FFTMA
from dgrf.methods.fim import FIM
from dgrf.methods.srm import SRM
from dgrf.methods.turning_bands import TurningBands

__all__ = ["FFTMA", "FIM", "SRM", "Method", "Prior", "Request", "TurningBands", "resolve"]
