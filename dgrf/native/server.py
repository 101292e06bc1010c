"""Answers a C library's calls, one after another, and turns faults into codes and messages."""

import contextlib
import socket
import sys
import traceback
import warnings

import dask
import numpy as np

from dgrf.core.errors import DgrfError, DgrfWarning
from dgrf.core.parallel import limit_cores
from dgrf.core.urls import without_secrets
from dgrf.native.channel import Channel

_REFUSED, _FAILED = 1, 2  # as in dgrf.h


def serve(connection: socket.socket, threads: int) -> None:
    """Return once the library has closed `connection`."""
    limit_cores(threads)
    dask.config.set(scheduler="sync" if threads == 1 else "threads", num_workers=threads)
    warnings.simplefilter("always", DgrfWarning)
    warnings.showwarning = _Warnings().show
    channel, receiver = Channel(connection), None
    with contextlib.suppress(ConnectionError):
        while True:
            name, *arguments = channel.next_call()
            try:
                receiver = receiver or _receiver(str(name), channel)
                result = getattr(receiver, str(name).removeprefix("scarf_"))(*arguments)
            except DgrfError as error:
                channel.fail(_REFUSED, _one_line(error))
            except (MemoryError, OSError) as error:
                channel.fail(_FAILED, _one_line(f"{type(error).__name__}: {error}"))
            except Exception as error:
                traceback.print_exc()
                channel.fail(_FAILED, _one_line(f"A fault in dgrf: {error!r}"))
            else:
                channel.finish(b"" if result is None else np.asarray(result).tobytes())


def _receiver(first_call: str, channel: Channel) -> object:
    """The object whose methods are the library's calls. Only its own imports are paid for."""
    if first_call.startswith("scarf_"):
        from dgrf.native.scarf_rank import ScarfRank

        return ScarfRank(channel)
    from dgrf.native.open_job import OpenJob

    return OpenJob(channel)


class _Warnings:
    """Prints each warning once, without the line of Python that it came from."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def show(self, message: Warning | str, *_: object, **__: object) -> None:
        if (line := _one_line(message)) not in self._seen and sys.stderr:
            self._seen.add(line)
            sys.stderr.write(f"dgrf: warning: {line}\n")


def _one_line(message: object) -> str:
    # Names come from users' files, whose control characters must not reach the terminal.
    text = without_secrets(" ".join(str(message).split()))
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
