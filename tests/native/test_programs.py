"""Programs in C, C++ and Fortran, built and run as a user would, with an empty environment."""

import shutil
import subprocess

import numpy as np
import pytest

import dgrf
from dgrf.jobs.job import load_job
from tests.native.support import (
    EXAMPLES,
    PROGRAMS,
    SANITIZE,
    UNDER_MPI,
    Ranks,
    compiled,
    needs_tools,
    output,
    run,
    whole,
)

pytestmark = [pytest.mark.slow, needs_tools]
# Those of programs/options.c and options.f90.
OPTIONS = {"cl": [60, 40, 30], "sigma": 2, "method": 1, "hurst": 0.25, "rescale": 1}
OPTIONS |= {"poi": [20, 30, 40, 90, 80, 70], "mute": 11, "taper": 25}
OPTIONS |= {"nc": [-10, -20, -30], "fc": [500, 400, 300], "alpha": 30, "beta": -10, "gamma": 20}
JOB = """
seed = 5
realizations = 3
chunks = 4
grid = {size = [12, 9, 6], spacing = 10}
data = {points = [[20, 30, 10]], values = {a = [1.0], b = [2.0]}}
[model]
correlation = 0.5
models.a = {kind = "exponential", length = 30}
models.b = {kind = "exponential", length = 30}
"""


def numbers(text):
    return np.array(text.split(), float)


@pytest.mark.skipif(not shutil.which("cmake"), reason="not installed: cmake")
def test_the_examples_build_with_cmake_and_agree_on_one_two_and_three_ranks(library, tmp_path):
    configure = ["cmake", "-S", EXAMPLES, "-B", tmp_path, f"-DCMAKE_PREFIX_PATH={library}"]
    for command in configure, ["cmake", "--build", tmp_path]:
        subprocess.run(command, check=True)
    expected = whole([80, 64, 48], 42, ds=50, cl=[500, 400, 250], sigma=0.05, hurst=0.3)
    for ranks, name in enumerate(["scarf_c", "scarf_cpp", "scarf_fortran"], 1):
        printed = output(tmp_path / name, ranks=ranks)
        field = np.fromfile(tmp_path / "field.bin", np.float32).reshape(48, 64, 80)
        (tmp_path / "field.bin").unlink()
        np.testing.assert_allclose(field, expected, rtol=0, atol=2e-4 * 0.05)
        assert f"standard deviation {expected.std():.5f}," in printed

    points = dgrf.Points([[500, 500, 0], [505, 500, 250], [520, 500, 500], [545, 500, 750]])
    speeds = dgrf.simulate(dgrf.VonKarman(80, hurst=0.3, sigma=150), points, mean=3000, seed=1)
    found = [float(line.split()[2]) for line in output(tmp_path / "borehole").splitlines()]
    np.testing.assert_allclose(found, speeds, atol=0.1)


def assert_has_every_option(folder, stats, dtype):
    ranks = Ranks([([1, 1, 1], [14, 12, 10])], dtype=dtype, ds=10, dh=12, **OPTIONS)
    (field,), expected = ranks.execute(-3)
    close = {"rtol": 0, "atol": 2 * {np.float32: 2e-4, np.float64: 1e-6}[dtype]}
    np.testing.assert_allclose(stats, expected, **close)
    files = {"the volume": field, "x": field[:, :, 6], "y": field[:, 0], "z": field[9]}
    for name, values in files.items():
        np.testing.assert_allclose(
            np.fromfile(folder / f"{name}.bin", dtype), values.ravel(), **close
        )


def test_c_has_every_option_under_the_sanitizer_with_an_empty_rank(sanitized, tmp_path):
    program = compiled(PROGRAMS / "options.c", sanitized, "scarf3df", tmp_path, SANITIZE, "-lm")
    (tmp_path / "x.bin").write_bytes(bytes(9999))  # an older and longer file
    assert_has_every_option(tmp_path, numbers(output(program, ranks=3, **UNDER_MPI)), np.float32)


def test_fortran_has_every_option_in_the_manual_s_order(library, tmp_path):
    k = np.geomspace(0.01, 100, 50)
    np.savetxt(table := tmp_path / "spectrum.txt", np.c_[k, (1 + k**2) ** -2])
    printed = numbers(
        output(compiled(PROGRAMS / "options.f90", library, "scarf3d", tmp_path), ranks=1)
    )
    assert_has_every_option(tmp_path, printed[:8], np.float64)
    points = np.array([[0, 0, 0], [31, 7, 52], [95, 88, 60], [400, 9, 1]])
    ranks = Ranks([points], dtype=np.float64, acf=2, spectrum=str(table), dh=10, ds=12, **OPTIONS)
    np.testing.assert_allclose(printed[8:], ranks.execute(5)[0][0], atol=2e-6)


def test_the_class_survives_its_explicit_destructor_and_mpi_finalize(library, tmp_path):
    printed = output(compiled(PROGRAMS / "options.cpp", library, "scarf3d", tmp_path), ranks=1)
    points = np.array([[0, 0], [31.5, 7], [-20, 55], [400, 300]])
    ranks = Ranks(
        [points], dtype=np.float64, method=1, dh=10, ds=15, cl=[60, 40], sigma=2, hurst=0.25
    )
    np.testing.assert_allclose(numbers(printed), ranks.execute(5)[0][0], atol=2e-6)


@pytest.mark.parametrize(("source", "compiler"), [("scarf.c", "mpicc"), ("scarf.f90", "mpif90")])
def test_the_wrong_precision_does_not_link(source, compiler, library, tmp_path):
    command = [compiler, EXAMPLES / source, f"-I{library}/include", f"-L{library}/lib"]
    wrong = subprocess.run([*command, "-lscarf3d"], cwd=tmp_path, capture_output=True, text=True)
    assert "scarf_in_single_precision" in wrong.stderr
    assert wrong.returncode
    subprocess.run([*command, "-lscarf3df"], cwd=tmp_path, check=True)


@pytest.mark.parametrize("source", ["jobs.c", "jobs.f90"])
def test_our_interface_gives_python_s_values_and_survives_faults(source, request, tmp_path):
    in_c = source.endswith(".c")
    library = request.getfixturevalue("sanitized" if in_c else "library")
    program = compiled(PROGRAMS / source, library, "dgrf", tmp_path, *[SANITIZE, "-lm"] * in_c)
    (path := tmp_path / "my job é.toml").write_text(JOB)
    # Neither a module in the solver's folder nor its own settings for Python may get in the way.
    (tmp_path / "numpy.py").write_text("raise SystemExit(9)")
    hostile = {"PYTHONPATH": str(tmp_path), "PYTHONHOME": str(tmp_path)} if in_c else {}
    lines = dict(line.split("|") for line in output(program, path, **hostile).splitlines())

    fields = load_job(path).build()
    assert lines.pop("info") == "12 9 6 3 3 2 b"
    box = fields.b[2, 1:5, 2:7, 3:10].values.ravel()
    np.testing.assert_allclose(numbers(lines.pop("box")), box, atol=2e-4)
    path.write_text(
        JOB.replace(JOB.splitlines()[4], "points.coords = [[1.5, 2, 3], [40, 50.25, 60]]")
    )
    np.testing.assert_allclose(numbers(lines.pop("points")), load_job(path).build().a[1], atol=2e-4)

    expected = {"no job": "1 There is no job", "open": "0 ", "empty box": "0 "}
    expected["variable"] = "1 Unknown variable 'c'"
    if in_c:
        expected |= {
            "bad text": "1 job: ",
            "after bad text": lines["bad text"],
            "empty points": "0 ",
        }
        expected |= {f"no {name}": f"1 {name}" for name in ("start", "values", "points")}
        expected |= {"no path": "1 The job's path", "dimensions": "1 dimensions must be"}
        expected |= {"negative": "1 count must", "huge": "1 count must", "far": "1 The box runs"}
    else:
        expected |= {"axes": "1 first needs an index", "columns": "1 points needs a column"}
    assert {label: line[: len(expected[label])] for label, line in lines.items()} == expected


@pytest.fixture(scope="module")
def faults(sanitized, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    return compiled(PROGRAMS / "faults.c", sanitized, "scarf3d", folder, SANITIZE)


def test_each_fault_in_a_call_gets_one_line(faults):
    lines = run(faults, ranks=1, **UNDER_MPI).stderr.splitlines()
    expected = [
        "error in scarf_execute on rank 0: The library is not initialised",
        "error in scarf_io (volume) on rank 0: The library is not initialised",
        "warning: scarf_finalize has nothing to do",
        "scarf_opt_init needs the address",
        "nd must be 2 or 3, not 4",
        "fs or fe is NULL",
        "npts must be 0 or more, not -1",
        "x, y or z is NULL",
        "initialised already",
        "field or stats is NULL",
        "for 2 dimensions, but the mesh has 3",
        "npts is 3 along y",
        "nwriters must be 1 or more",
        "The file has no name",
        "Cannot make absent/f.bin: No such file",
        'axis must be "x", "y" or "z", not "w"',
        "plane must be from 1 to 4, not 5",
        "warning: npts describes 80 nodes, but the ranks hold 64",
        "The library is not initialised",
    ]
    assert len(lines) == len(expected), lines
    assert [line for line, part in zip(lines, expected, strict=True) if part not in line] == []


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("no MPI", "MPI is not running"),
        ("nd", "Every rank must give the same number of dimensions"),
        ("sigma", "scarf_initialize on rank 1: sigma must be greater than 0, not -1"),
        ("no initialize", "scarf_execute on rank 1: The library is not initialised"),
        ("no execute", "Every rank must make the same calls"),
    ],
)
def test_a_fault_on_one_rank_ends_them_all(fault, message, faults):
    done = run(faults, fault, ranks=2, **UNDER_MPI)
    assert message in done.stderr
    assert done.returncode == 1
    assert "Sanitizer" not in done.stderr
