"""Plans follow what this process may use, and not what its host has."""

import subprocess
import sys

import dask.system
import distributed.system
import pytest

from dgrf.core.parallel import cores
from dgrf.lazy import limits, resources


def test_the_limits_that_dask_finds_are_used(monkeypatch):
    assert limits._limit_by_dask() == distributed.system.MEMORY_LIMIT
    monkeypatch.setattr(distributed.system, "MEMORY_LIMIT", 2**30)
    monkeypatch.setattr(dask.system, "CPU_COUNT", 1)
    assert (resources().memory, resources().threads, cores()) == (2**30, 1, 1)


@pytest.mark.parametrize(
    ("line", "path"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_limit_on_a_batch_jobs_control_group_is_found(tmp_path, monkeypatch, line, path):
    (tmp_path / "own").write_text(f"1:cpu:/\n{line}\n")
    (tmp_path / path).with_name("step").mkdir(parents=True)
    (tmp_path / path).with_name("step").joinpath("memory.max").write_text("max\n")
    (tmp_path / path).write_text(f"{2**30}\n")
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    assert limits._limit_of_own_group.__wrapped__() == 2**30


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets Linux's limits")
def test_ulimit_is_heeded():
    code = "from dgrf import lazy; print(lazy.resources().memory)"
    line = f'ulimit -v {4 * 2**20} && exec "$0" -c "{code}"'
    assert 2**30 < int(subprocess.check_output(["sh", "-c", line, sys.executable])) < 4 * 2**30
