"""Makes sure that every process of a cluster draws the same fields as the client."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dgrf._version import __version__
from dgrf.core.errors import DgrfError
from dgrf.core.random import SEED_TOLERANCE
from dgrf.domains import Grid
from dgrf.lazy.resources import current_client, require_same_python
from dgrf.models import Exponential, Nugget
from dgrf.simulation import FieldProvenance, simulate

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Fingerprint:
    """A tiny field of each (method, dtype) that a job uses, as the client draws it."""

    version: str
    fields: tuple[tuple[str, str, tuple[float, ...]], ...]

    def require(self) -> None:
        """Refuse to work in a process that draws other fields."""
        if self.version != __version__:  # a tiny field cannot show every correction between them
            raise DgrfError(
                f"A worker has dgrf {__version__} and the client {self.version}; install the same "
                "version on both."
            )
        for method, dtype, expected in self.fields:
            if not np.allclose(
                _draw(method, dtype), expected, rtol=0, atol=SEED_TOLERANCE["float32"]
            ):
                raise DgrfError(
                    f"A worker's dgrf {__version__} draws other {method} fields than the client's "
                    f"{self.version}; install the same versions of dgrf and NumPy on both."
                )


def vet(provenances: Iterable[FieldProvenance]) -> Fingerprint | None:
    """Check the current cluster. Tasks take the result along, for workers that join later."""
    client = current_client()
    # The workers of a local cluster run the client's own installation.
    if client is None or type(client.cluster).__name__ == "LocalCluster":
        return None
    require_same_python(client)
    _require_installed(client)
    used = {(p.recipe.method.kind, p.recipe.dtype) for p in provenances if p.recipe.method}
    fingerprint = Fingerprint(__version__, tuple((*pair, _draw(*pair)) for pair in sorted(used)))
    for address, error in client.run(_examine, fingerprint, on_error="return").items():
        if isinstance(error, Exception) and not isinstance(error, OSError):  # not just gone
            raise DgrfError(f"The worker {address} cannot take part. {error}")
    return fingerprint


def _require_installed(client: "Client") -> None:
    def version() -> str:  # nested, so that it travels as code and needs no dgrf to arrive
        import importlib.util

        found = importlib.util.find_spec("dgrf")
        return f"dgrf {importlib.import_module('dgrf').__version__}" if found else "no dgrf"

    wanted = f"dgrf {__version__}"
    if (theirs := client.run_on_scheduler(version)) != wanted:
        raise DgrfError(f"The scheduler has {theirs}; install {wanted} there too.")
    answers = client.run(version, on_error="return")
    for address, theirs in sorted(answers.items()):
        if isinstance(theirs, str) and theirs != wanted:
            raise DgrfError(
                f"{[*answers.values()].count(theirs)} of {len(answers)} workers have {theirs}, "
                f"such as {address}; install {wanted} on every worker."
            )


async def _examine(fingerprint: Fingerprint) -> None:
    import asyncio

    await asyncio.to_thread(fingerprint.require)  # the worker must answer while Numba compiles


@functools.cache
def _draw(method: str, dtype: str) -> tuple[float, ...]:
    model = Exponential(length=(3, 2), angles=30) + Nugget(variance=0.1)
    field = simulate(model, Grid((6, 4)), seed=1, method=method, dtype=dtype, device="cpu")
    return tuple(field.compute(scheduler="synchronous").values.ravel().tolist())
