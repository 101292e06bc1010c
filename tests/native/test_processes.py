"""The child process: what it takes, what it keeps, and that it ends with the solver."""

import contextlib
import re
import subprocess
import time

import psutil
import pytest

from tests.native.support import MPI_SETTINGS, PROGRAMS, compiled, needs_tools

pytestmark = [pytest.mark.slow, needs_tools]
JOB = """
seed = 1
realizations = 2
grid.size = [40000, 40000]
model = {kind = "exponential", length = 9}
method = {kind = "srm", harmonics = 64}
"""


@pytest.fixture(scope="module")
def filling(library, tmp_path_factory):
    return compiled(PROGRAMS / "filling.c", library, "dgrf", tmp_path_factory.mktemp("filling"))


@contextlib.contextmanager
def started(*command, log=None, **variables):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=variables, stderr=log, **pipes) as solver:
        try:
            yield solver
        except BaseException:
            solver.kill()
            raise


def ask(solver, line):
    print(line, file=solver.stdin, flush=True)
    return solver.stdout.readline().strip()


def python_of(solver):
    (child,) = [c for c in psutil.Process(solver.pid).children() if "-I" in c.cmdline()]
    return child


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def working_threads(process):
    return [thread for thread in process.threads() if thread.user_time > 0.1]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_thousand_executions_share_one_process_and_leak_nothing(library, tmp_path):
    program = compiled(PROGRAMS / "lasting.c", library, "scarf3df", tmp_path)
    with started(program, OMPI_MCA_ess_singleton_isolated="1", **MPI_SETTINGS) as solver:
        first = ask(solver, 50)
        both = psutil.Process(solver.pid), python_of(solver)
        before = [(p.memory_info().rss, p.num_fds()) for p in both]
        assert ask(solver, 1000) not in ("", first)
        assert python_of(solver) == both[1]
        assert len(working_threads(both[1])) == 1
        for process, (memory, files) in zip(both, before, strict=True):
            assert process.memory_info().rss - memory < 2**20  # a field is 16 kB
            assert process.num_fds() == files
    assert solver.returncode == 0
    assert not both[1].is_running()


def test_a_thousand_fills_leak_nothing_and_a_dead_child_gives_a_code(filling):
    with started(filling, JOB) as solver:
        assert ask(solver, "64 100") == "0"
        both = psutil.Process(solver.pid), python_of(solver)
        before = [process.memory_info().rss for process in both]
        assert ask(solver, "64 1000") == "0"
        for process, memory in zip(both, before, strict=True):
            assert process.memory_info().rss - memory < 2**22  # the fills come to 16 MB

        both[1].kill()
        assert ask(solver, "64 1").startswith("3 dgrf's Python process ended on signal 9")
        assert ask(solver, "64 1") == "3 dgrf's Python process has ended."
    assert solver.returncode == 0


def test_a_killed_solver_leaves_no_process_even_if_it_has_forked(filling):
    with started(filling, JOB, DGRF_THREADS="2") as solver:
        assert ask(solver, "2 1") == "0"
        child = python_of(solver)
        # The fork waits for the end of its input, and holds the socket open until then.
        print("0 0\n20000 99", file=solver.stdin, flush=True)
        assert solver.stdout.readline().strip() == "0"
        wait_until(lambda: len(working_threads(child)) > 2)  # in mid-fill, on its two threads
        solver.kill()
        wait_until(lambda: has_ended(child))


def test_ranks_that_start_together_compile_each_kernel_once(filling, tmp_path):
    job = "seed = 1\ngrid.size = [8, 8]\nmodel.kind = 'nugget'"
    cold = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    with (
        (tmp_path / "log").open("a") as log,
        started(filling, job, log=log, **cold) as one,
        started(filling, job, log=log, **cold) as other,
    ):
        assert ask(one, "8 0") == ask(other, "8 0") == "0"  # both are open, and have not computed
        print("8 1", file=one.stdin, flush=True)
        assert ask(other, "8 1") == one.stdout.readline().strip() == "0"
    said = (tmp_path / "log").read_text()
    saved, loaded = (
        re.findall(f"data {what} '(.*?)'", said) for what in ("saved to", "loaded from")
    )
    assert len(saved) == len(set(saved))
    assert set() < set(loaded) <= set(saved)


def test_a_solver_may_print_to_closed_streams(library, tmp_path):
    program = compiled(PROGRAMS / "printing.c", library, "dgrf", tmp_path)
    command = ["/bin/sh", "-c", '"$0" "$1" >&- 2>&-', program, JOB]
    assert subprocess.run(command, env={}, timeout=120).returncode == 0


def test_a_bad_number_of_threads_is_named(filling):
    done = subprocess.run(
        [filling, JOB], input="1 1", env={"DGRF_THREADS": "all"}, capture_output=True, text=True
    )
    assert done.stderr == "dgrf: DGRF_THREADS must be a whole number from 1, not 'all'.\n"
    assert "ended early" in done.stdout
