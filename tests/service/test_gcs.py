"""`gs://` against an emulator on loopback, anonymously."""

import pytest
import xarray as xr

import dgrf
from tests.service.processes import free_ports
from tests.service.proxy import proxy
from tests.stores import command, small, write_part

pytestmark = pytest.mark.slow


@pytest.fixture
def endpoint(monkeypatch):
    # With this on, gcsfs asks for a bucket's kind over gRPC, which the emulator does not speak.
    monkeypatch.setenv("GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false")
    assert pytest.importorskip("gcsfs").GCSFileSystem.__module__ == "gcsfs.core"
    emulator, (port,) = pytest.importorskip("gcp_storage_emulator.server"), free_ports(1)
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", url := f"http://127.0.0.1:{port}")
    with emulator.create_server("127.0.0.1", port, in_memory=True, default_bucket="fields"):
        yield url


def test_a_store_is_resumed_verified_overwritten_and_read(endpoint, capsys):
    url, options = "gs://fields/field.zarr", {"token": "anon", "endpoint_url": endpoint}
    flags = [f"--storage-option={key}={value}" for key, value in options.items()]
    write_part(small(chunks=15), url, 2, storage_options=options)
    assert command("resume", url, *flags) == 0
    assert "2 came from another run" in capsys.readouterr().out
    assert command("verify", url, *flags) == 0
    for field in (small(seed=8, chunks=20), small(chunks=20) * 2):
        dgrf.write(field, url, overwrite=True, storage_options=options)
        stored = xr.open_zarr(url, storage_options=options)
        assert stored.dgrf_status == "complete"
        xr.testing.assert_allclose(stored.field, field, atol=2e-4)


def test_a_refusal_is_not_retried(endpoint):
    def answer(request):
        if request.method == "POST":
            refused.append(request)
            return 403, [], b'{"error": {"code": 403, "message": "no right to create"}}'
        return None

    refused = []
    with proxy(endpoint, answer) as url:
        options = {"token": "anon", "endpoint_url": url}
        with pytest.raises(dgrf.DgrfError, match="access is refused"):
            dgrf.write(small(), "gs://fields/field.zarr", storage_options=options)
    assert len(refused) == 1
