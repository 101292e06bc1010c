"""Building and running programs, and SCARF3D's ranks played within this process."""

import os
import shlex
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

from dgrf.native.scarf_rank import ScarfRank

HERE = Path(__file__).parent
PROGRAMS = HERE / "programs"
EXAMPLES = HERE.parents[1] / "examples" / "native"
# Open MPI on loopback and shared memory alone, on any number of cores, and even as root.
MPI_SETTINGS = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_if_base_retain_loopback": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_plm": "isolated",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
TOOLS = ("cc", "gfortran", "mpicc", "mpicxx", "mpif90", "mpirun", "pkg-config")
MISSING = [tool for tool in TOOLS if not shutil.which(tool)]
needs_tools = pytest.mark.skipif(bool(MISSING), reason=f"not installed: {', '.join(MISSING)}")

STRICT = ["-Wall", "-Wextra", "-Werror"]
SANITIZE = "-fsanitize=address,undefined"
UNDER_MPI = {"ASAN_OPTIONS": "detect_leaks=0"}  # Open MPI leaves memory of its own
_COMPILERS = {
    ".c": ["mpicc", "-std=c99", "-pedantic", *STRICT],
    ".cpp": ["mpicxx", "-std=c++11", "-O2", "-DOMPI_SKIP_MPICXX", *STRICT],
    ".f90": ["mpif90", "-ffpe-trap=invalid,zero,overflow,underflow", "-fcheck=all,no-array-temps"],
}


def flags(library, name, kinds=("--cflags", "--libs")):
    environment = os.environ | {"PKG_CONFIG_PATH": str(library / "lib" / "pkgconfig")}
    return shlex.split(
        subprocess.check_output(["pkg-config", *kinds, name], env=environment).decode()
    )


def compiled(source, library, name, folder, *more):
    """A program, built with only the flags that pkg-config gives."""
    program, compiler = folder / source.name.replace(".", "_"), _COMPILERS[source.suffix]
    if name == "dgrf":  # which needs no MPI
        compiler = [{".c": "cc", ".f90": "gfortran"}[source.suffix], *compiler[1:]]
    command = [*compiler, source, *flags(library, name), *more, "-o", program]
    subprocess.run(command, cwd=folder, check=True)
    return program


def run(program, *arguments, ranks=None, folder=None, **variables):
    """With nothing in the environment but `variables`, and the settings of any `mpirun`."""
    command = [program, *map(str, arguments)]
    if ranks:
        command, variables = (
            [shutil.which("mpirun"), "-np", str(ranks), *command],
            variables | MPI_SETTINGS,
        )
    return subprocess.run(
        command,
        cwd=folder or program.parent,
        env=variables,
        capture_output=True,
        text=True,
        timeout=300,
    )


def output(*arguments, **options):
    done = run(*arguments, **options)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout


class Memory:
    """Stands in for the socket, and for the solver's array behind it."""

    values = None

    def put(self, window, values):
        assert values.dtype == self.values.dtype
        assert values.shape == self.values[tuple(window)].shape
        self.values[tuple(window)] = values

    def get(self, window, dtype):
        return self.values[tuple(window)].copy()


class Ranks:
    """What scarf3d.c does, for a list of parts: each is (fs, fe), or an array of points (n, d).

    `each` has the options in which the ranks differ.
    """

    def __init__(self, parts, *, dtype=np.float32, each=None, **options):
        self.memories, self.rescale = [Memory() for _ in parts], options.get("rescale")
        self.ranks, summaries = list(map(ScarfRank, self.memories)), []
        for i, (part, rank, memory) in enumerate(
            zip(parts, self.ranks, self.memories, strict=True)
        ):
            if isinstance(part, np.ndarray):
                rank.scattered(*part.T.astype(dtype))
                memory.values = np.full(len(part), np.nan, dtype)
            else:
                rank.cartesian(*np.array(part, np.intc))
                memory.values = np.full((np.subtract(*part[::-1]) + 1)[::-1], np.nan, dtype)
            given = {"sigma": 1} | options | (each[i] if each else {})
            choices = [given.pop(name, 0) for name in ("acf", "method", "rescale", "pad")]
            names = "ds", "dh", "sigma", "hurst", "mute", "taper", "alpha", "beta", "gamma"
            reals = [[given.pop(name, 0) for name in names]]
            reals += [given.pop(name, []) for name in ("cl", "nc", "fc", "poi")]
            arrays = [np.array(values, dtype).ravel() for values in reals]
            summaries.append(rank.settings(np.array(choices), given.pop("spectrum", ""), *arrays))
            assert not given
        gathered = np.frombuffer(b"".join(summary.tobytes() for summary in summaries))
        totals, filters = 0, []
        for number, rank in enumerate(self.ranks):
            with warnings.catch_warnings():  # which in a solver are each process's own
                totals += rank.join(np.array([number]), gathered)
                filters.append(list(warnings.filters))
        self.nodes, falling_back = totals
        for rank, own in zip(self.ranks, filters, strict=True) if falling_back else ():
            with warnings.catch_warnings():
                warnings.filters[:] = own
                rank.fall_back()

    def execute(self, seed):
        """Each rank's field, and the stats."""
        sums = sum(rank.draw(np.array([seed])) for rank in self.ranks)
        if self.rescale:
            sums = sum(rank.rescale(sums) for rank in self.ranks)
        return [memory.values.copy() for memory in self.memories], self.ranks[0].stats(sums)


def whole(size, seed=1, **options):
    """The field of a Cartesian mesh on one rank."""
    return Ranks([([1] * len(size), size)], **options).execute(seed)[0][0]
