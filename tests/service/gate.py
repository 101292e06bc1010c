"""Preloaded by the tests' workers, so that a run is surely in its middle when something dies."""

import collections
import os
import time

from dgrf.io.store.tasks import Objects


def dask_setup(worker):
    stored, original = collections.Counter(), Objects.store

    def store(self, index, block):
        while stored[self.lease.name] >= 2 and os.path.exists("gate"):
            time.sleep(0.02)
        stored[self.lease.name] += 1
        return original(self, index, block)

    Objects.store = store
