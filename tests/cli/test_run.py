"""`dgrf run` on this machine."""

import re
import tracemalloc
from types import SimpleNamespace

import pytest
import xarray as xr

import dgrf
from dgrf import lazy
from dgrf.io.store.plan import plan_for
from dgrf.jobs import memory
from tests.stores import (
    assert_holds,
    command,
    dask_in_order,
    interrupt,
    job_file,
    small,
    snapshot,
    status,
    watching,
)

LARGE = '[grid]\nsize = [2048, 2048, 1024]\n[model]\nkind = "exponential"\nlength = 20\n'


@pytest.fixture
def job(tmp_path):
    return job_file(tmp_path)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "field.zarr"


@pytest.mark.slow
def test_a_run_ends_with_a_summary(job, store, capsys):
    assert command("run", job) == 0
    assert_holds(store, small(realizations=1))
    out, values = capsys.readouterr().out, xr.open_zarr(store).field.values
    assert re.search(r"Wrote .*field.zarr: 12 chunks in .* values/s", out)
    mean, std = map(float, re.search(r"mean (.*), standard deviation (.*),", out).groups())
    assert (mean, std) == pytest.approx((values.mean(), values.std()), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_rate_and_time_left(job, terminal, capsys, monkeypatch):
    monkeypatch.setattr("rich.console.Console.is_terminal", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    assert command("run", job, log_seconds=0) == 0
    assert re.search(r"12 of 12 chunks, .* values/s, 0 s left", capsys.readouterr().err)


@pytest.mark.slow
def test_a_dry_run_and_a_printed_job_write_nothing(tmp_path, capsys):
    (job := tmp_path / "large.toml").write_text(LARGE.replace("20\n", "0.2\n"))
    assert command("run", job, "--dry-run") == 0
    out = capsys.readouterr().out
    assert re.search(
        r"Note: .*\n(.*\n)*Size: 16.00 GiB\n.*\nChunks: \d+\n.*\nMemory per worker", out
    )
    assert command("run", job, "--print-job") == 0
    assert 'kind = "exponential"' in capsys.readouterr().out
    assert list(tmp_path.iterdir()) == [job]


@pytest.mark.slow
def test_a_printed_job_has_the_seed_of_its_store(job, store, capsys):
    job.write_text(job.read_text().replace("seed = 7", ""))
    dgrf.write(small(realizations=1, seed=12345), store)
    assert command("run", job, "--print-job") == 0
    assert "seed = 12345\n" in capsys.readouterr().out
    assert command("run", job, "--print-job", "--overwrite") == 0
    assert "seed = 12345\n" not in capsys.readouterr().out


def test_a_disk_that_is_too_small_is_noted(job, capsys, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=1000))
    assert command("run", job, "--dry-run") == 0
    assert "will take 3.05 kiB, but its disk has only 0.98 kiB" in capsys.readouterr().out


@pytest.mark.slow
def test_a_dry_run_counts_an_ffts_spectrum(tmp_path, capsys):
    assert command("run", job_file(tmp_path, "fftma"), "--dry-run") == 0
    assert "An FFT also passes a spectrum of" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("seeded", [True, False])
def test_ctrl_c_and_a_second_run(job, store, seeded, capsys):
    if not seeded:
        job.write_text(job.read_text().replace("seed = 7", ""))
    with watching(5, interrupt):
        assert command("run", job, "--threads", 1) == 130
    assert "run again to resume" in capsys.readouterr().err
    seed = status(store)["seed"]
    with watching() as keys:
        assert command("run", job) == 0
    assert len(keys) == 7
    assert_holds(store, small(realizations=1, seed=seed))
    assert command("run", job, "--overwrite") == 0
    assert (status(store)["seed"] == seed) == seeded


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "last"),
    [("rescale = true\n", ""), ("", "[sweep]\nlength = [3, 4]\n")],
    ids=["rescale", "sweep"],
)
def test_a_job_with_a_derived_result_resumes(job, store, first, last):
    text = job.read_text().replace("seed = 7", "")
    job.write_text(
        first + (text.replace("length = 4", 'length = "{length}"') if last else text) + last
    )
    with watching(5, interrupt):
        assert command("run", job, "--threads", 1) == 130
    with watching() as keys:
        assert command("run", job) == 0
    assert len(keys) == status(store)["chunks"] - 5
    assert xr.open_zarr(store).field.notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "holds another field, which differs in its realizations and seed"),
        (["--dry-run"], "holds another field"),
        (["--detach"], "add --scheduler"),
        (["--workers", 0], "--workers must be"),
        (["--memory-limit", "lots"], "a size such as 4GB"),
        (["--memory-limit", "50MB"], "A worker needs"),
        (["--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "leave it out"),
        (["--scheduler", "no-such-file.json", "--wait", 0], "neither an address"),
        (["--tls-cert", "me.pem"], "add --scheduler"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(job, store, arguments, message, capsys):
    dgrf.write(small(seed=8), store)
    before = snapshot(store)
    assert command("run", job, *arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert snapshot(store) == before


@pytest.mark.slow
def test_chunks_follow_the_workers_memory(tmp_path, capsys, monkeypatch):
    def chunks_with(mebibytes, text=LARGE):
        job.write_text(text)
        monkeypatch.setattr(lazy, "resources", lambda: lazy.Resources(True, 8, 2, mebibytes << 20))
        code, printed = command("run", job, "--dry-run"), capsys.readouterr()
        return (
            printed.err
            if code
            else int(re.search(r"Chunks: (.*)", printed.out)[1].replace(",", ""))
        )

    job = tmp_path / "large.toml"
    assert chunks_with(8000) == chunks_with(2000) < chunks_with(650) < chunks_with(540)
    assert "A worker needs" in chunks_with(450)
    assert "or the job smaller chunks" in chunks_with(2000, "chunks = 1024\n" + LARGE)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "turning_bands"])
def test_the_memory_estimate_covers_a_task(store, method):
    grid = dgrf.Grid((256, 256, 40))
    field = dgrf.simulate(dgrf.Exponential(length=9), grid, seed=1, method=method, chunks={"z": 32})
    field[0, :2].compute()  # compiling is not a task's cost
    with dask_in_order():
        estimate = memory.Demand.of(plan_for(field.to_dataset())).task
        tracemalloc.start()
        try:
            dgrf.write(field, store, stored_chunks=16)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert field.data.blocks[0, 0, 0].nbytes < peak < estimate


@pytest.mark.slow
def test_a_local_cluster_gives_the_same_field(job, store, capsys):
    assert command("run", job, "--workers", 1, "--memory-limit", "1GB") == 0
    assert capsys.readouterr().err == ""
    assert_holds(store, small(realizations=1))
