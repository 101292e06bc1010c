import textwrap
from pathlib import Path

import pytest

from dgrf.io.store import open_store, write
from dgrf.jobs.job import load_job


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def job():
    """Loads a job from its text."""

    def load(text, name="job.toml", **options):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(textwrap.dedent(text), encoding="utf-8")
        return load_job(name, **options)

    return load


@pytest.fixture
def run():
    """Does with a job what `dgrf run` does, on threads, and returns the store's contents."""

    def run(job, overwrite=False):
        job.check_outputs(overwrite)
        write(job.build(), job.output, overwrite=overwrite, identity=job.identity)
        job.finish(overwrite)
        return open_store(job.output).load()

    return run
