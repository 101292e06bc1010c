"""Runs that write one store under random faults, on a disk and on S3.

    python -m tests.benchmarks.faults [--runs 100] [--first 0] [--s3-every 4]

In each run up to four processes write different fields to one store, or cancel it. They start
together or in turn. Any of them may be killed at a random moment, or have one change held up while
the others go on. A held write may arrive after its sender has died; the sender of a held removal
lives to see the answer (docs/stores.md says why). On S3, one request in 25 fails as well.

The store must then say complete and be right, or say unfinished and resume to the right field.
"""

import argparse
import collections
import contextlib
import functools
import gc
import itertools
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import botocore.session
import dask
import numpy as np
import s3fs
import xarray as xr
from botocore.loaders import JSONFileLoader

import dgrf
from dgrf.io.store import verifying, writing
from dgrf.io.store.location import locate
from dgrf.io.store.record import find_root
from tests.service.processes import Processes, Storage
from tests.service.proxy import error, proxy
from tests.stores import assert_holds, status

FORKING = multiprocessing.get_context("fork")  # from a warm parent, so that a run is cheap
ERRORS = [(503, "SlowDown"), (500, "InternalError"), (400, "IncompleteBody"), (400, "BadDigest")]
CHANGES = 22  # about as many as an overwrite makes


def job(seed):
    """A field and the arguments that write it. Many share a layout, so a stray chunk would fit."""
    grid = dgrf.Grid((24, 16), origin=(seed % 2, 0))
    chunks = 16 if seed % 5 == 0 else 12
    field = dgrf.simulate(
        dgrf.Exponential(length=4), grid, seed=seed, chunks=chunks, method=dgrf.SRM(100)
    )
    return (
        (field.copy(data=-field.data), {"identity": f"-{seed}"}) if seed % 4 == 3 else (field, {})
    )


def write_job(store, seed):
    field, more = job(seed)
    dgrf.write(field, store, **more)


class Actor:
    """A process that writes or cancels, and the fault that it meets."""

    def __init__(self, draw, seed, seconds):
        self.seed = seed
        self.action = draw.choices(["overwrite", "write", "cancel"], [8, 2, 1])[0]
        self.fault = draw.choices(["none", "kill", "hold", "hold and kill"], [1, 3, 3, 2])[0]
        self.lifetime = draw.uniform(0.001, seconds)  # in CPU time, so that load does not matter
        self.change, self.changes = draw.randrange(CHANGES), itertools.count()
        self.draw = random.Random(draw.random())
        self.held, self.released = FORKING.Event(), FORKING.Pipe()
        self.errors = 0

    def start(self, store, options):
        self.process = FORKING.Process(target=self._act, args=(store, options))
        self.process.start()

    def wait(self):
        """Until the process has ended or is held up."""
        while self.process.is_alive() and not self.held.is_set():
            time.sleep(0.03)

    def release(self):
        self.released[0].send(None)

    def answer(self, request):
        """What the proxy in front of S3 does with one of this process's requests."""
        if (request.method == "PUT" or request.removes) and self._is_held_now():
            if self.fault == "hold and kill" and not request.removes:
                self.process.kill()
            self.released[1].poll(None)
            answer = request.forward()
            self.held.clear()
            return answer
        if self.draw.random() < 1 / 25:
            self.errors += 1
            if self.draw.random() < 0.5:
                request.forward()  # it took effect, and only the answer is lost
            return error(*self.draw.choice(ERRORS if request.method == "PUT" else ERRORS[:2]))
        return None

    def _is_held_now(self):
        if held := self.fault.startswith("hold") and next(self.changes) == self.change:
            self.held.set()
        return held

    def _act(self, store, options):
        def rename(*paths, original=os.replace):
            if not self._is_held_now():
                return original(*paths)
            self.released[1].poll(None)
            self.held.clear()
            try:
                return original(*paths)
            finally:
                if self.fault == "hold and kill":
                    os.kill(os.getpid(), signal.SIGKILL)

        field, more = job(self.seed)
        if options:
            locate(store, options)._open("")[0].connect()  # slow, and of no interest
        else:
            os.replace = os.rename = rename
        if self.fault == "kill":  # a signal that ends the process on the spot, as SIGKILL does
            signal.setitimer(signal.ITIMER_PROF, self.lifetime)
        with contextlib.suppress(dgrf.DgrfError):  # any other error is a failure
            if self.action == "cancel":
                writing.cancel(locate(store, options))
            else:
                overwrite = self.action == "overwrite"
                dgrf.write(field, store, overwrite=overwrite, storage_options=options, **more)


def disturb(draw, store, server, seconds, tally, reader):
    """Returns the seeds of the fields that may now be in the store."""
    seeds = [draw.randrange(20) for _ in range(draw.randint(3, 5))]
    if draw.random() < 0.8:
        reader.submit(write_job, store, seeds[0]).result()
    actors = [Actor(draw, seed, seconds) for seed in seeds[1:]]
    for before, actor in itertools.pairwise(actors):
        if actor.action == "write":  # a second run of the same job
            actor.seed = before.seed
    with contextlib.ExitStack() as stack:
        for i, actor in enumerate(actors):
            options = None
            if server:
                endpoint = stack.enter_context(proxy(server, actor.answer))
                options = {"endpoint_url": endpoint, "config_kwargs": {"read_timeout": 600}}
            actor.start(store, options)
            if draw.random() < 0.7:  # else it races with the next
                actor.wait()
            if i and draw.random() < 0.4:
                draw.choice(actors[:i]).release()
        for actor in actors:
            actor.wait()
        tally["changes held up"] += sum(actor.held.is_set() for actor in actors)
        for actor in draw.sample(actors, len(actors)):
            actor.release()
            actor.process.join()
            while server and actor.held.is_set():  # a dead sender's request is still on its way
                time.sleep(0.03)
    tally["processes"] += len(actors)
    tally["killed"] += sum(actor.process.exitcode < 0 for actor in actors)
    tally["server errors"] += sum(actor.errors for actor in actors)
    assert all(actor.process.exitcode <= 0 for actor in actors), "an error other than DgrfError"
    return seeds


def judge(store, seeds):
    """How the store came to be right. Raises if it is not."""
    location = locate(store)
    if (root := find_root(location)) is None:
        return "never begun"
    outcome = "complete"
    if not root.complete:
        assert status(store)["state"] in ("unfinished", "running")
        try:
            outcome = "resumed from the store alone"
            writing.resume(location).fill()
        except dgrf.DgrfError as refusal:
            if " again" not in str(refusal):
                raise
            outcome = "resumed by running its job again"
            for seed in seeds:  # only the store's own job is let in
                with contextlib.suppress(dgrf.DgrfError):
                    write_job(store, seed)
    stored = xr.open_zarr(store)
    assert stored.dgrf_status == "complete"
    assert_holds(store, job(stored.seed)[0])
    np.testing.assert_array_equal(stored.x, job(stored.seed)[0].x)
    assert not (faults := verifying.examine(location, sample=0).faults), faults
    return outcome


def overwrite_seconds(store):
    """The CPU time of an undisturbed overwrite, over which the kills are spread."""
    write_job(store, 1)
    dgrf.write(job(0)[0], store, overwrite=True)
    field, start = job(2)[0], time.process_time()
    dgrf.write(field, store, overwrite=True)
    return time.process_time() - start


def warm_up(store):
    """Load once what each forked process would: the kernels, and botocore's description of S3."""
    overwrite_seconds(store)
    load = functools.cache(functools.partial(JSONFileLoader.load_file, JSONFileLoader()))
    JSONFileLoader.load_file = staticmethod(load)
    botocore.session.Session().create_client("s3", "us-east-1")
    gc.freeze()


def make_bucket():
    s3fs.S3FileSystem().mkdir("fields")


def main():
    parser = argparse.ArgumentParser(description="Write stores under random faults.")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--s3-every", type=int, default=4, help="runs; the others are on a disk")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first run")
    arguments = parser.parse_args()
    os.environ.update(AWS_ACCESS_KEY_ID="dgrf-test-key", AWS_SECRET_ACCESS_KEY="dgrf-test-secret")
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    dask.config.set(scheduler="synchronous")
    tallies = {"disk": collections.Counter(), "S3": collections.Counter()}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Processes(Path(folder))) as processes,
        # It alone talks to S3 between runs, since open connections do not survive a fork.
        ProcessPoolExecutor(1, FORKING) as reader,
    ):
        os.environ["AWS_ENDPOINT_URL"] = server = Storage(processes).url
        warm_up(f"{folder}/first.zarr")
        reader.submit(make_bucket).result()
        places = {"disk": folder, "S3": "s3://fields"}
        seconds = {
            kind: reader.submit(overwrite_seconds, f"{place}/timed.zarr").result()
            for kind, place in places.items()
        }
        for run in range(arguments.first, arguments.first + arguments.runs):
            kind = "S3" if (run + 1) % arguments.s3_every == 0 else "disk"
            store, tally = f"{places[kind]}/{run}.zarr", tallies[kind]
            try:
                behind = server if kind == "S3" else None
                seeds = disturb(random.Random(run), store, behind, seconds[kind], tally, reader)
                outcome = reader.submit(judge, store, seeds).result()
            except Exception:
                traceback.print_exc()
                outcome = "WRONG"
            tally[outcome] += 1
            print(f"{run:4} {kind:5} {outcome}", flush=True)
    for kind, tally in tallies.items():
        print(f"{kind}: " + ", ".join(f"{count} {what}" for what, count in sorted(tally.items())))
    return 1 if any(tally["WRONG"] for tally in tallies.values()) else 0


if __name__ == "__main__":
    sys.exit(main())
