"""The child process of a C library: its start, its threads and its end.

The library starts Python as a child, and does not embed it. Embedded, Python dies of SIGFPE in a
program with floating-point traps on, NumPy cannot be loaded a second time, and the build needs a
libpython that many installations lack. The child's cost is a copy of each value through a socket.

This module imports nothing heavy until the threads are set and the parent is watched.
"""

import os
import select
import signal
import socket
import sys
import threading

# Raise this with any change to what sources/ and this package say to each other.
PROTOCOL = 1
_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_PARENT_CHECK_MS = 500


def main(protocol: int) -> None:
    """Serve the library that holds the other end of standard input, until it is gone."""
    if protocol != PROTOCOL:
        sys.exit("dgrf: this program was linked for another release; run `dgrf library` again.")
    threads = os.environ.get("DGRF_THREADS", "").strip() or "1"
    if not (threads.isdecimal() and int(threads)):
        sys.exit(f"dgrf: DGRF_THREADS must be a whole number from 1, not {threads!r}.")
    os.environ.update({f"{pool}_NUM_THREADS": threads for pool in _THREAD_POOLS})
    # Loading the kernels belongs to its start, and not to some later call.
    os.environ.setdefault("DGRF_KERNELS", "compiled")

    connection = _detached_connection()
    threading.Thread(target=_end_with_parent, args=(connection,), daemon=True).start()
    from dgrf.native.server import serve

    serve(connection, int(threads))
    os._exit(0)  # the caller is waiting, and Python's own exit takes tenths of a second


def _detached_connection() -> socket.socket:
    """The socket, after letting go of the solver's files, its output and its signals."""
    for name in os.listdir("/dev/fd"):
        if int(name) > 2:
            os.closerange(int(name), int(name) + 1)
    nothing = os.open(os.devnull, os.O_RDWR)
    while nothing <= 2:  # the solver had closed its output
        nothing = os.dup(nothing)
    connection = socket.socket(fileno=os.dup(0))
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    # A terminal or a queue sends these to every process. The solver may catch them and carry on.
    for name in "SIGHUP", "SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU":
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    return connection


def _end_with_parent(connection: socket.socket) -> None:
    """End this process, even in mid-computation, once the solver closes the socket or dies."""
    parent, watch = os.getppid(), select.poll()
    watch.register(connection, select.POLLHUP)
    # A fork of the solver may hold the socket open, so the parent itself is checked too.
    while not watch.poll(_PARENT_CHECK_MS) and os.getppid() == parent:
        pass
    os._exit(0)
