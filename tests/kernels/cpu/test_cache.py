"""Processes share the compiling, say that they compile, and use what an image has compiled."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from dgrf.kernels.cpu.cache import portable_targets

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[3]

# Compiling these waits for a line of input, so that a test decides who holds the lock.
KERNELS = """
import sys
from numba.extending import overload
from dgrf.kernels.cpu import cache
from dgrf.kernels.cpu.compiler import kernel

def wait(): ...

@overload(wait)
def _():
    print("compiling", flush=True)
    sys.stdin.readline()
    return lambda: None

@kernel()
def inner(x):
    wait()
    return 2 * x

@kernel()
def outer(x):
    return inner(x) + 1

def lock_file(*arguments, lock_file=cache.locket.lock_file, **options):
    print("locking", flush=True)
    return lock_file(*arguments, **options)

cache.locket.lock_file = lock_file
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    started = []

    def start(until, before="pass"):
        settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "DGRF_KERNELS": "auto"}
        process = subprocess.Popen(
            [sys.executable, "-c", f"from kernels import *\n{before}\nprint(outer(3))"],
            env=os.environ | settings | {"PYTHONPATH": f"{ROOT}{os.pathsep}{tmp_path}"},
            text=True,
            **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        )
        started.append(process)
        assert f"{until}\n" in iter(process.stdout.readline, "")
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()


def finish(process):
    """Whether it went on to compile, and how often it said that it compiles."""
    process.stdin.close()
    out, err = process.stdout.read().split(), process.stderr.read()
    assert out[-1:] == ["7"], err
    return "compiling" in out, err.count("dgrf is compiling")


def test_one_process_compiles_and_says_so_once(start):
    first, second = start("compiling"), start("locking")
    assert finish(first)[1] == 1
    assert finish(second) == (False, 0)


def test_a_dead_holder_holds_nobody_up(start):
    first, second = start("compiling"), start("locking", "cache._PATIENCE = 1e6")
    first.kill()
    assert finish(second) == (True, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="stops a process")
def test_nor_does_a_stopped_one_for_long(start):
    start("compiling").send_signal(signal.SIGSTOP)
    assert finish(start("locking", "cache._PATIENCE = 0.1")) == (True, 1)


def test_a_cache_that_cannot_be_written(start):
    spoil = "import shutil; shutil.rmtree(p := outer._cache.cache_path); open(p, 'w').close()"
    assert finish(start("locking", spoil)) == (True, 1)


@pytest.mark.skipif(not portable_targets(), reason="this processor is older than any target")
def test_an_images_kernels_serve_another_processor_with_nowhere_to_write(tmp_path):
    settings = os.environ | {"PYTHONPATH": str(ROOT)}
    script, target = ROOT / "deploy/precompile.py", portable_targets()[-1]
    assert f"RUN python /opt/dgrf/deploy/{script.name} " in (ROOT / "deploy/Dockerfile").read_text()
    command = [sys.executable, script, tmp_path, "--quick", f"--target={target}"]
    subprocess.run(command, env=settings, check=True)
    code = """
import numba.core.caching, numba.core.event
numba.core.caching.CacheImpl._locator_classes = []
from dgrf.kernels import select, self_check
with numba.core.event.install_recorder("numba:compile") as compiled:
    assert self_check.run(select("cpu"), "noise", "float32").passed
assert not compiled.buffer
"""
    files = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    settings |= {"DGRF_PRECOMPILED": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=settings, check=True)
    assert files == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}


def test_the_command_line_says_so_once_for_all_its_workers(tmp_path):
    job = 'output = "f.zarr"\nrealizations = 40\nchunks = {realization = 5}\n'
    job += '[grid]\nsize = [16, 16]\n[model]\nkind = "gaussian"\nlength = 2\n'
    (tmp_path / "job.toml").write_text(job)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "DGRF_KERNELS": "auto", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "dgrf", "run", tmp_path / "job.toml", "--workers", "2"]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("dgrf is compiling")) == (0, 1), done.stderr
