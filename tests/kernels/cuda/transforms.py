"""cupyx.scipy.fft for the stand-in, with CuPy's cache of plans: 16 for each thread, by stream."""

import threading

import numpy as np
import scipy.fft

CACHED_PLANS = 16


class Transforms:
    def __init__(self, gpu):
        self.gpu, self.plans, self.threads, self._own = gpu, 0, 0, threading.local()

    def functions(self):
        names = "fft", "ifft", "rfft", "irfft"
        return {name: self._along_one_axis(name) for name in names} | {"rfftn": self._rfftn}

    def _plan(self, *key):
        if not hasattr(self._own, "cache"):
            self._own.cache, self.threads = [], self.threads + 1
        cache, key = self._own.cache, (*key, self.gpu.streams.current())
        self.plans += key not in cache
        cache[:] = [*(other for other in cache if other != key), key][-CACHED_PLANS:]

    def _rfftn(self, x, axes=None):
        self._plan(x.shape, x.dtype, axes)
        return self.gpu.apply(scipy.fft.rfftn, x, axes=axes)

    def _along_one_axis(self, name):
        def transform(x, n=None, axis=-1, norm=None, overwrite_x=False):
            given = x.use(write=overwrite_x).swapaxes(axis, -1)
            if name == "irfft":
                ends = given[..., : n // 2 + 1 : n // 2] if n % 2 == 0 else given[..., 0]
                if ends.imag.any():
                    raise ValueError("cuFFT's result is undefined unless the input is Hermitian")
            batch = given.size // given.shape[-1]
            self._plan(name.replace("ifft", "fft"), n or given.shape[-1], batch, x.dtype)
            result = getattr(scipy.fft, name)(np.array(given, order="C"), n, norm=norm)
            if overwrite_x:
                x.held[...] = np.nan
            return self.gpu.wrap(result.swapaxes(axis, -1))

        return transform
