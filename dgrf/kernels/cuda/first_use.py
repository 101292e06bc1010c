"""Before a GPU's kernel serves a field, it must give NumPy's answer on a small block."""

import threading

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.kernels import self_check
from dgrf.kernels.protocol import Backend

# Kernels that are tried as part of another trial than the one of their own name.
_TRIALS = {
    "find_starts": "spread",
    "evaluate_waves": "spread",
    "gather_waves": "spread",
    "radial_sum_nodes": "radial_sum_tree",
}


class FirstUse:
    """Runs each trial once for each precision, and remembers a failure for all later tasks."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._outcomes: dict[tuple[str, str], self_check.Outcome] = {}
        self._lock, self._trying = threading.RLock(), False

    def __call__(self, kernel: str, dtype: np.dtype) -> None:
        key = _TRIALS.get(kernel, kernel), dtype.name
        if key not in self._outcomes:
            with self._lock:
                if self._trying:  # this launch is part of a trial
                    return
                self._trying = True
                try:
                    if key not in self._outcomes:
                        self._outcomes[key] = self_check.run(self._backend, *key)
                finally:
                    self._trying = False
        if not self._outcomes[key].passed:
            raise DgrfError(
                f"The GPU disagrees with the CPU: {self._outcomes[key]}. Use device='cpu', and "
                "report what `dgrf doctor` prints."
            )
