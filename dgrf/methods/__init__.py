"""Ways to draw an unconditional field. A new one is a module and a line here."""

from dgrf.methods.base import Method, Prior, Request, resolve
from dgrf.methods.fft.fftma import FFTMA
from dgrf.methods.fft.fim import FIM
from dgrf.methods.srm.method import SRM
from dgrf.methods.tiled.method import Tiled
from dgrf.methods.turning_bands.method import TurningBands

__all__ = ["FFTMA", "FIM", "SRM", "Method", "Prior", "Request", "Tiled", "TurningBands", "resolve"]
