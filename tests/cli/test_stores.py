"""`dgrf status`, `resume`, `verify` and `cancel`."""

import json

import numpy as np
import pytest

import dgrf
from dgrf.io.store import writing
from dgrf.io.store.location import locate
from dgrf.io.store.record import read_root
from tests.stores import assert_holds, command, small, snapshot, status, watching, write_part

DATA = dgrf.Data([[1.5, 2], [20, 11]], [1.0, 2.0])


@pytest.fixture
def store(tmp_path):
    return tmp_path / "[bold]field.zarr"


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "corrupt": flip,
}


@pytest.mark.slow
def test_status_and_resume(store, capsys):
    write_part(small(data=DATA), store, 5)
    assert command("status", store) == 0
    assert f"{store}: unfinished, 5 of 12 chunks" in capsys.readouterr().out
    assert command("verify", store) == 1
    assert "sound but unfinished, with 7 chunks to go" in capsys.readouterr().err
    assert command("resume", store) == 0
    assert "5 came from another run" in capsys.readouterr().out
    assert_holds(store, small(data=DATA))
    assert command("status", store, "--json") == 0
    assert json.loads(capsys.readouterr().out) == status(store)
    assert command("resume", store) == 0
    assert "complete already" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["status", "resume", "verify", "cancel"])
def test_a_wrong_path_gets_one_line(tmp_path, name, capsys):
    assert command(name, tmp_path / "none.zarr") == 1
    assert capsys.readouterr().err == f"Error: There is no store at {tmp_path / 'none.zarr'}.\n"
    assert not list(tmp_path.iterdir())


def test_cancel(store, capsys):
    writing.begin(small(), locate(store))
    assert (command("cancel", store), command("cancel", store)) == (0, 0)
    first, second = capsys.readouterr().out.splitlines()
    assert first.startswith("Cancelled 1 run")
    assert second.startswith("No run")


@pytest.mark.slow
@pytest.mark.parametrize("stored_chunks", [None, 4])
@pytest.mark.parametrize("method", ["srm", "fftma"])
def test_damaged_chunks_are_found_and_only_they_are_rewritten(store, method, stored_chunks, capsys):
    field = small(method=method, data=DATA)
    dgrf.write(field, store, stored_chunks=stored_chunks)
    assert command("verify", store) == 0
    assert "Read 12 chunks, and computed 3 again" in capsys.readouterr().out
    faults = {f"field/c/1/{i}": fault for i, fault in enumerate(DAMAGE)}
    for key, fault in faults.items():
        DAMAGE[fault](store / key)
    before = snapshot(store)
    assert status(store)["state"] == "damaged"
    assert command("verify", store) == 1
    assert capsys.readouterr().out.splitlines()[:4] == [f"{f}: {k}" for k, f in faults.items()]
    assert snapshot(store) == before
    with watching() as keys:
        assert command("verify", store, "--repair") == 0
    assert sorted(keys) == list(faults)
    assert_holds(store, field)
    assert command("verify", store) == 0


@pytest.mark.slow
@pytest.mark.parametrize("fault", DAMAGE)
@pytest.mark.parametrize("key", ["zarr.json", "field/zarr.json", "x/c/0"])
def test_metadata_and_coordinates_are_repaired(store, key, fault, capsys):
    dgrf.write(small(), store)
    DAMAGE[fault](store / key)
    assert command("verify", store, "--sample", 0) == 1
    assert f"{fault}: {key}" in capsys.readouterr().out
    assert command("verify", store, "--sample", 0, "--repair") == 0
    assert_holds(store, small())


@pytest.mark.slow
@pytest.mark.parametrize("key", ["_dgrf/inputs.npz", "_dgrf/frame.zip"])
def test_lost_provenance_takes_the_job_to_restore(store, key, capsys):
    dgrf.write(small(data=DATA), store)
    DAMAGE["truncated"](store / key)
    assert command("verify", store, "--repair") == 1
    assert "run its job again" in capsys.readouterr().err
    dgrf.write(small(data=DATA), store)
    assert command("verify", store) == 0


@pytest.mark.slow
def test_wrong_values_under_right_checksums_are_all_replaced(store, capsys):
    dgrf.write(small(), store)
    location = locate(store)
    (layout,) = read_root(location).record.layouts
    for index in map(layout.index, range(1, layout.count)):
        block = layout.decode(index, location.get(layout.key(index)))
        location.put(layout.key(index), *layout.encode(block + np.float32(0.002)))
    assert command("verify", store, "--sample", 2) == 1
    assert "different: field/c/" in capsys.readouterr().out
    assert command("verify", store, "--sample", 2, "--repair") == 0
    assert_holds(store, small())


@pytest.mark.slow
def test_a_derived_store_is_checked_but_needs_its_job_for_repair(store, capsys):
    dgrf.write(small() * 2, store, identity="twice")
    flip(store / "field/c/0/0")
    assert command("verify", store, "--repair") == 1
    assert "job or script again" in capsys.readouterr().err
    assert status(store)["state"] == "unfinished"
    dgrf.write(small() * 2, store, identity="twice")
    assert_holds(store, small() * 2)
