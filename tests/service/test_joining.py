"""Clusters that are not ready as they stand: with no workers yet, or with other versions."""

import sys

import pytest
from distributed import Client

import dgrf
from dgrf.io.store import workers
from tests.service.processes import local_cluster
from tests.stores import assert_holds, command, job_file, small

pytestmark = pytest.mark.slow


def test_an_adaptive_cluster_with_no_workers_starts(tmp_path):
    with local_cluster(0) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        assert command("run", job_file(tmp_path), "--scheduler", cluster.scheduler_address) == 0
    assert_holds(tmp_path / "field.zarr", small(realizations=1))


@pytest.mark.parametrize("part", ["scheduler", "worker"])
def test_another_python_is_named_in_one_line(tmp_path, capsys, part):
    both = f"Python 3.{sys.version_info.minor} and the {part}.* runs Python 3.99;"
    field = small()
    with local_cluster(1) as cluster:
        server = cluster.scheduler if part == "scheduler" else cluster.workers[0]
        server.handlers["versions"] = lambda packages=None: {"host": {"python": "3.99.1.final.0"}}
        assert command("run", job_file(tmp_path), "--scheduler", cluster.scheduler_address) == 1
        (line,) = (line for line in capsys.readouterr().err.splitlines() if " INFO " not in line)
        assert "runs Python 3.99" in line
        with Client(cluster.scheduler_address), pytest.raises(dgrf.DgrfError, match=both):
            dgrf.write(field, tmp_path / "field.zarr")
    assert not (tmp_path / "field.zarr").exists()


def test_another_dgrf_is_refused_though_it_draws_the_same_tiny_field(tmp_path, monkeypatch):
    with pytest.raises(dgrf.DgrfError, match=r"and the client 0\.0\.1"):
        workers.Fingerprint("0.0.1", ()).require()
    monkeypatch.setattr(workers, "__version__", "99.0")
    with (
        local_cluster(1) as cluster,
        Client(cluster.scheduler_address),
        pytest.raises(dgrf.DgrfError, match=r"The scheduler has dgrf .*; install dgrf 99\.0"),
    ):
        dgrf.write(small(), tmp_path / "field.zarr")
