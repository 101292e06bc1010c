"""The floor, and other tools, on the exponential model that dgrf is timed on."""

import math

import numpy as np
import scipy.fft

from tests.benchmarks.harness import Work
from tests.benchmarks.workloads import THREADS, against_direct, samples, variogram_error


def floor(size):
    spectrum = np.ones((*size[:-1], size[-1] // 2 + 1), np.complex64)
    return Work(lambda: scipy.fft.irfftn(spectrum, workers=THREADS), math.prod(size), repeats=5)


def plain_fftma(size, length):
    """FFT-MA as one would write it, in float32, with the padding that dgrf chooses."""
    import dgrf

    field = dgrf.simulate(dgrf.Exponential(length), dgrf.Grid(size), method="fftma")
    shape = field.attrs["padded_size"]

    def run():
        lags = (np.minimum(np.arange(n), n - np.arange(n)).astype("f4") ** 2 for n in shape)
        covariance = np.exp(np.sqrt(sum(np.ix_(*lags))) / np.float32(-length))
        root = np.sqrt(np.maximum(scipy.fft.rfftn(covariance, workers=THREADS).real, 0))
        noise = np.random.default_rng(1).standard_normal(shape, np.float32)
        spectrum = scipy.fft.rfftn(noise, workers=THREADS) * root
        return scipy.fft.irfftn(spectrum, shape, workers=THREADS)[tuple(map(slice, size))]

    return Work(run, math.prod(size), variogram_error(length))


def gaussianfft(size, length, realizations=1):
    import gaussianfft as peer

    peer.seed(1)
    model = peer.variogram("exponential", *[3 * length] * len(size))
    arguments = [value for n in size for value in (n, 1.0)]

    def run():
        return np.array([peer.simulate(model, *arguments) for _ in range(realizations)])

    check = variogram_error(length)
    return Work(
        run,
        realizations * math.prod(size),
        lambda v: check(v.reshape(-1, size[0])),
        1 if math.prod(size) * realizations > 1e7 else 5,
        lambda: None,
    )


def powerbox(side, length):
    import powerbox as peer

    def power(k):
        return 8 * np.pi * length**3 / (1 + (k * length) ** 2) ** 2

    def run():
        return peer.PowerBox(
            shape=(side,) * 3, pk=power, size=(side,) * 3, seed=1, nthreads=THREADS
        ).delta_x()

    return Work(run, side**3, variogram_error(length), repeats=1)


def gstlearn(side, length):
    import gstlearn as peer

    model = peer.Model.createFromParam(
        peer.ECov.EXPONENTIAL, range=length, flagRange=False, space=peer.SpaceRN.create(3)
    )

    def run():
        grid = peer.DbGrid.create([side] * 3)
        peer.simtub(None, grid, model, nbtuba=1024, seed=1)
        return np.reshape(grid[grid.getLastName()], (side,) * 3)

    peer.defineDefaultSpace(peer.ESpaceType.RN, 3)
    return Work(run, side**3, variogram_error(length), repeats=1, warm=lambda: None)


def _gstools():
    import gstools as peer
    import gstools_core  # noqa: F401 - the Rust core, without which the comparison would be unfair

    peer.config.USE_GSTOOLS_CORE, peer.config.NUM_THREADS = True, THREADS
    return peer


def gstools(side, length):
    peer = _gstools()
    # Its waves are drawn here, outside the timing.
    field = peer.SRF(peer.Exponential(3, len_scale=length), mode_no=16384, seed=1)
    points = np.indices((side,) * 3, float).reshape(3, -1)
    check = variogram_error(length)
    return Work(
        lambda: field(points), side**3, lambda v: check(v.reshape(-1, side)), 1, lambda: None
    )


def pykrige(side, length, spacing):
    from pykrige.ok3d import OrdinaryKriging3D

    model, data = samples(1000, side * spacing, 3, length)
    axes = [np.arange(side) * float(spacing)] * 3
    parameters = {"psill": 1, "range": 3 * length, "nugget": 0}

    def run():
        kriging = OrdinaryKriging3D(*data.points.T, data.values, "exponential", parameters)
        return np.asarray(kriging.execute("grid", *axes)[0])

    return Work(run, side**3, against_direct(model, data, spacing), 1, lambda: None)
