"""Builds the C and Fortran libraries with the user's own compilers.

The libraries are static, so a program needs no search path when it runs. Each holds the command
that starts this very Python, so it needs no virtual environment to be active either.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from dgrf.core.errors import DgrfError, warn
from dgrf.native import packaging
from dgrf.native.process import PROTOCOL

SOURCES = Path(__file__).parent / "sources"
# For each variable that may name a tool: what the tool is, and the names that are tried without it.
_TOOLS = {
    "CC": ("C compiler", ("cc", "gcc", "clang", "mpicc")),
    "MPICC": ("MPI C compiler", ("mpicc", "mpiicx")),
    "FC": ("Fortran compiler", ("mpifort", "mpif90", "gfortran", "ifx", "flang")),
    "AR": ("archiver", ("ar",)),
}
_SCARF_SOURCES = ("ranks.c", "scarf3d.c", "scarf3d_files.c", "scarflib.F90")
_SHOWN_LINES = 6  # of a compiler's complaints


@dataclass(frozen=True)
class _Compilers:
    c: list[str]
    mpi: list[str] | None
    fortran: list[str] | None
    archiver: list[str]


def build(folder: Path, report: Callable[[str], object] = print) -> None:
    """Leave headers and modules in `folder`/include, and all else in `folder`/lib.

    A part whose compiler is missing is left out, with a warning. `report` gets a line for each
    library. Nothing in `folder` changes unless all compiles.
    """
    compilers, folder = _find_compilers(), folder.resolve()
    if folder.exists() and not folder.is_dir():
        raise DgrfError(f"{folder} is a file; give a folder.")
    with tempfile.TemporaryDirectory(prefix="dgrf-library-") as temporary:
        work, staged = Path(temporary), Path(temporary) / "staged"
        for name in "include", "lib":
            (staged / name).mkdir(parents=True)
        (work / "command.h").write_text(_command_header())
        link = _compile(compilers.c, "link.c", work, [f"-I{work}"])
        names = ["dgrf", "scarf3df", "scarf3d"] if compilers.mpi else ["dgrf"]
        for name in names:
            _library(name, link, compilers, work / name, staged)
        for path, text in packaging.files(folder, names).items():
            (staged / path).parent.mkdir(parents=True, exist_ok=True)
            (staged / path).write_bytes(os.fsencode(text))
        for made in sorted(path for path in staged.rglob("*") if path.is_file()):
            target = folder / made.relative_to(staged)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(made, target)
    languages = "C, C++ and Fortran" if compilers.fortran else "C and C++"
    for name in names:
        report(
            f"Built {folder / 'lib' / f'lib{name}.a'} for {languages}: {packaging.TITLES[name]}."
        )


def _library(name: str, link: Path, compilers: _Compilers, work: Path, staged: Path) -> None:
    """Compile in a folder of its own, which is where every Fortran compiler leaves its modules."""
    work.mkdir()
    is_ours, objects = name == "dgrf", [link]
    flags = ["-DDOUBLE_PREC"] if name == "scarf3d" else []
    for source in ("dgrf.c", "dgrf.f90") if is_ours else _SCARF_SOURCES:
        c = compilers.c if is_ours else compilers.mpi
        if compiler := c if source.endswith(".c") else compilers.fortran:
            objects.append(_compile(compiler, source, work, flags))
    _run(
        [*compilers.archiver, "rcs", str(staged / "lib" / f"lib{name}.a"), *map(str, objects)], work
    )

    shutil.copy(SOURCES / ("dgrf.h" if is_ours else "scarf3d.h"), staged / "include")
    # Single precision is the default, for the modules as for the header.
    modules = staged / packaging.DOUBLE_MODULES if flags else staged / "include"
    modules.mkdir(exist_ok=True)
    for module in work.glob("*.mod"):
        shutil.copy(module, modules)


def _compile(compiler: list[str], source: str, work: Path, flags: list[str]) -> Path:
    made = work / f"{source.replace('.', '_')}.o"
    own = _words("CFLAGS" if source.endswith(".c") else "FFLAGS")
    _run(
        [*compiler, "-O1", "-fPIC", *flags, *own, "-c", str(SOURCES / source), "-o", made.name],
        work,
    )
    return made


def _run(command: list[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        lines = (done.stderr + done.stdout).strip().splitlines()
        said = [line for line in lines if "error" in line.lower()] or lines
        raise DgrfError(f"`{shlex.join(command)}` failed: {' '.join(said[:_SHOWN_LINES])}")


def _find_compilers() -> _Compilers:
    if os.name != "posix":
        raise DgrfError("The libraries need a POSIX system, such as Linux or Windows's WSL.")
    if not (c := _tool("CC")):
        raise DgrfError(_missing("CC", "nothing can be built"))
    if not (archiver := _tool("AR")):
        raise DgrfError(_missing("AR", "nothing can be built"))
    # On some systems, such as Cray's, the plain compiler is MPI's wrapper.
    if not (mpi := _tool("MPICC") or (c if _knows_mpi(c) else None)):
        warn(_missing("MPICC", "SCARF3D's libraries are left out"))
    if not (fortran := _tool("FC")):
        warn(_missing("FC", "the Fortran modules are left out"))
    return _Compilers(c, mpi, fortran, archiver)


def _tool(variable: str) -> list[str] | None:
    """The command that the environment names, or else the first of the usual ones that runs."""
    if given := _words(variable):
        if not (path := shutil.which(given[0])):
            title = _TOOLS[variable][0]
            raise DgrfError(f"{variable} names {given[0]}, but there is no such {title}.")
        return [os.path.abspath(path), *given[1:]]
    for path in filter(None, map(shutil.which, _TOOLS[variable][1])):
        # MPI installs its wrappers even where the compiler that they wrap is missing.
        if (
            variable == "AR"
            or not subprocess.run([path, "--version"], capture_output=True).returncode
        ):
            return [os.path.abspath(path)]
    return None


def _words(variable: str) -> list[str]:
    value = os.environ.get(variable, "")
    try:
        return [value] if os.path.isfile(value) else shlex.split(value)
    except ValueError as error:
        raise DgrfError(f"{variable} cannot be split into words: {error}.") from None


def _knows_mpi(compiler: list[str]) -> bool:
    command = [*compiler, *_words("CFLAGS"), "-E", str(SOURCES / "ranks.h")]
    return not subprocess.run(command, capture_output=True).returncode


def _missing(variable: str, result: str) -> str:
    title, names = _TOOLS[variable]
    return f"No {title} was found, so {result}. Install one, such as {names[0]}, or set {variable}."


def _command_header() -> str:
    """The command that starts the child process, as C strings.

    With -I, Python heeds neither the solver's PYTHON variables nor modules in its folder.
    """
    home = str(Path(__file__).parents[2])
    # The first entry is only the folder of the running script, or the working directory.
    paths = [os.path.abspath(path) for path in sys.path[0 if sys.flags.safe_path else 1 :]]
    paths = paths if home in paths else [home, *paths]
    code = f"import sys; sys.path[:] = {paths!a}; from dgrf.native.process import main; "
    words = [sys.executable, "-I", "-u", "-c", f"{code}main({PROTOCOL})"]
    return f"#define DGRF_COMMAND {', '.join(map(_c_string, words))}\n"


def _c_string(text: str) -> str:
    plain = (
        chr(b) if 32 <= b < 127 and b not in b'"\\?' else f"\\{b:03o}" for b in os.fsencode(text)
    )
    return f'"{"".join(plain)}"'
