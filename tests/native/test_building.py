"""`dgrf library` where compilers are missing or fail, and the wheel that it builds from."""

import shutil
import subprocess
import sys
import zipfile

import pytest

import dgrf
from dgrf.native import building
from tests.native.support import EXAMPLES, HERE, needs_tools
from tests.stores import command

pytestmark = pytest.mark.slow


@pytest.fixture
def only(tmp_path, monkeypatch):
    """Leaves only these tools on the path."""

    def keep(*tools):
        (folder := tmp_path / "bin").mkdir()
        for tool in tools:
            (folder / tool).symlink_to(shutil.which(tool))
        monkeypatch.setenv("PATH", str(folder))

    for name in "CC", "MPICC", "FC", "AR", "CFLAGS", "FFLAGS":
        monkeypatch.delenv(name, raising=False)
    return keep


def test_a_missing_compiler_gets_one_line(only, tmp_path, capsys):
    only()
    assert command("library", str(tmp_path / "out")) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Error: No C compiler was found")
    assert not (tmp_path / "out").exists()


@needs_tools
@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("FC", "absent", "FC names absent, but there is no such Fortran compiler"),
        ("CFLAGS", "--no-such-flag", "link.c.* failed: .*--no-such-flag"),
        ("CFLAGS", "'", "CFLAGS cannot be split"),
    ],
)
def test_a_bad_compiler_or_flag_is_named(variable, value, message, tmp_path, monkeypatch):
    monkeypatch.setenv(variable, value)
    with pytest.raises(dgrf.DgrfError, match=message):
        building.build(tmp_path / "out")
    assert not (tmp_path / "out").exists()


@needs_tools
def test_c_alone_gives_our_own_library_which_names_a_python_that_has_gone(
    only, tmp_path, monkeypatch
):
    only("cc", "as", "ld", "ar", "mpif90")  # a wrapper whose compiler is missing does not count
    monkeypatch.setattr(sys, "executable", python := str(tmp_path / 'a "b" \\ é??/python'))
    with pytest.warns(dgrf.DgrfWarning) as caught:
        building.build(tmp_path / "out")
    assert [str(warning.message).split(" was")[0] for warning in caught] == [
        "No MPI C compiler",
        "No Fortran compiler",
    ]
    built = {path.name for path in (tmp_path / "out").rglob("*.*")}
    assert built == {
        "dgrf.h",
        "libdgrf.a",
        "dgrf.pc",
        "dgrfConfig.cmake",
        "dgrfConfigVersion.cmake",
    }

    link = ["cc", EXAMPLES / "borehole.c", "-Iout/include", "-Lout/lib", "-ldgrf"]
    subprocess.run(link, cwd=tmp_path, check=True)
    done = subprocess.run([tmp_path / "a.out"], capture_output=True, text=True)
    assert done.returncode == 3
    assert done.stderr.startswith(f"Cannot start {python}: No such file")


def test_the_wheel_holds_the_sources_and_needs_no_compiler(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(HERE.parents[1])).build(
        directory=str(tmp_path), versions=["standard"]
    )
    assert wheel.endswith("py3-none-any.whl")
    sources = {f"dgrf/native/sources/{path.name}" for path in building.SOURCES.iterdir()}
    assert {"dgrf/native/sources/scarflib.F90"} < sources < set(zipfile.ZipFile(wheel).namelist())
