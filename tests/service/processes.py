"""Real schedulers, workers and S3 servers, as processes on loopback."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

GATE = Path(__file__).with_name("gate.py")


def program(name):
    found = shutil.which(
        name, path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    if found is None:
        pytest.skip(f"{name} is not installed")
    return found


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


def local_cluster(count):
    """A scheduler and its workers inside this process."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(n_workers=count, threads_per_worker=1, processes=False, **loopback, **quiet)


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def answers(url):
    with contextlib.suppress(OSError):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(url, timeout=5).status == 200
    return False


def seaweed_options(folder, s3_port):
    """Flags that give all of `weed server`'s parts free ports, and sockets in `folder`."""
    names = [
        f"{part}.port{kind}" for part in ("master", "volume", "filer") for kind in ("", ".grpc")
    ]
    ports = dict(zip([*names, "s3.port.grpc"], free_ports(7), strict=True)) | {"s3.port": s3_port}
    return [
        *(f"-{name}={port}" for name, port in ports.items()),
        *(f"-{part}.localSocket={part}.sock" for part in ("filer", "s3")),
        f"-dir={folder}",
        "-master.electionTimeout=500ms",
    ]


class Processes:
    """Starts programs in a folder, with their logs there, and ends every one that it started."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def start(self, name, *arguments, environment=None):
        log = self.folder / f"{name}-{len(self._started)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [program(name), *map(str, arguments)],
                cwd=self.folder,
                env=os.environ
                | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
                | {"DGRF_KERNELS": "auto"}  # as users run them, which spares each loading Numba
                | (environment or {}),
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        process.log = log
        self._started.append(process)
        return process

    def kill(self, process):
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def close(self):
        for process in self._started:
            self.kill(process)


class Storage:
    """SeaweedFS, which keeps its objects through a restart."""

    def __init__(self, processes):
        (port,), data = free_ports(1), processes.folder / "objects"
        data.mkdir()
        self.url, self._processes = f"http://127.0.0.1:{port}", processes
        self._arguments = [
            *("server", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"),
            *("-master.volumeSizeLimitMB=64", "-volume.max=32", "-volume.minFreeSpace=64MiB"),
            *("-s3", "-s3.port.iceberg=0", *seaweed_options(data, port)),
        ]
        self.start()

    def start(self):
        self._server = self._processes.start("weed", *self._arguments)
        wait_for(lambda: answers(f"{self.url}/healthz"), "the S3 server")

    def kill(self):
        self._processes.kill(self._server)


class Cluster:
    """A scheduler and two workers. While `gate` exists, each stops after two chunks of a run."""

    def __init__(self, processes):
        self.file, self.gate = processes.folder / "scheduler.json", processes.folder / "gate"
        self._processes, self.scheduler, self.workers = processes, None, []

    def ready(self):
        """Start whatever is not running, and wait for two workers."""
        if self.scheduler is None or self.scheduler.poll() is not None:
            for worker in self.workers:
                self.kill(worker)
            self.file.unlink(missing_ok=True)
            self.scheduler = self._start("scheduler", "--port=0")
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < 2:
            self.workers.append(
                self._start("worker", "--nthreads=1", "--no-nanny", f"--preload={GATE}")
            )
        wait_for(self.file.exists, "the scheduler")
        with self.client(set_as_default=False) as client:
            wait_for(lambda: len(client.nthreads()) == 2, "two workers")
        return self

    def client(self, **options):
        from distributed import Client

        return Client(scheduler_file=str(self.file), **options)

    def kill(self, process):
        self._processes.kill(process)

    def _start(self, role, *arguments):
        loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        return self._processes.start(
            "dask", role, *arguments, *loopback, f"--scheduler-file={self.file}"
        )
