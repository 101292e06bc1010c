import contextlib
import subprocess

import pytest

from tests.service.processes import Processes, free_ports, program, wait_for
from tests.stores import assert_holds, command, job_file, small


def certificate(folder, name):
    """Self-signed, and so its own authority."""
    key, cert = folder / f"{name}.key", folder / f"{name}.pem"
    request = "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    files = ["-subj", f"/CN={name}", "-keyout", key, "-out", cert]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    return ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]


@pytest.mark.slow
def test_a_cluster_behind_tls(tmp_path, capsys):
    tls, (port,) = certificate(tmp_path, "cluster"), free_ports(1)
    address = f"tls://127.0.0.1:{port}"
    common = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", *tls]
    run = "run", job_file(tmp_path), "--scheduler", address
    with contextlib.closing(Processes(tmp_path)) as processes:
        scheduler = processes.start(
            "dask", "scheduler", f"--port={port}", "--protocol=tls", *common
        )
        wait_for(lambda: "Scheduler at" in scheduler.log.read_text(), "the scheduler")
        for options, message in [
            ([], "it needs --tls-ca-file"),
            (certificate(tmp_path, "other"), "Cannot connect"),
            (tls, "No worker joined"),
        ]:
            assert command(*run, *options, "--wait", 0 if options is not tls else 3) == 1
            assert message in capsys.readouterr().err
        processes.start("dask", "worker", address, "--no-nanny", "--protocol=tls", *common)
        assert command(*run, *tls, "--wait", 180) == 0
    assert_holds(tmp_path / "field.zarr", small(realizations=1))
