"""A job file as people save it gives the same job, and a faulty one a line that names the fault."""

import copy
import datetime
import math
import tomllib
import warnings
from pathlib import Path

import pytest

from dgrf import DgrfError, DgrfWarning
from dgrf.jobs.config.writing import dumps
from dgrf.jobs.job import _LARGEST_JOB_FILE, load_job

PLAIN = 'seed = 1\nunits = "µs"\n[grid]\nsize = [24, 16]\n[model]\nkind = "gaussian"\nlength = 2\n'


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        b"# caf\xe9\n" + PLAIN.encode(),
        PLAIN.replace("\n", "\r").encode(),
        PLAIN.replace("\n", "\r\n\u00a0\u00a0").encode(),
        PLAIN.replace(" = ", "\u00a0= ").replace("\n", "\u00a0\n").encode(),
        PLAIN.replace("seed", "SEED").replace("[grid]", "[ Grid ]").encode(),
    ],
)
@pytest.mark.parametrize("name", ["job.toml", "job.txt"])
def test_however_it_was_saved(job, content, name):
    expected = job(PLAIN).as_toml()
    Path(name).write_bytes(content)
    assert load_job(name).as_toml() == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length = 2", "length = -2", "^job.toml: model: length must be greater than 0, not -2"),
        ("length = 2", "length = nan", "length must be a finite number, not nan"),
        ("length = 2", "length = [2, 2, 2]", "for 3 dimensions, but here there are 2"),
        ("length = 2", "lenght = 2", "model: Unknown key 'lenght'. Did you mean 'length'"),
        ("length = 2", "", "model: 'length' is missing"),
        ("length = 2", "length = 2\nLength = 3", "given twice"),
        ("length = 2", "length = 2\nrealizations = 3", r"belongs at the top.*first \[table\]"),
        ("length = 2", "length = 2,5", "Line 7.*decimals with a point"),
        ("length = 2", "length = (2, 3)", r"lists in \[brackets\]"),
        ("length = 2", 'length = "__import__(1)"', "must be a finite number"),
        ("length = 2", "length = " + "[" * 40 + "]" * 40, "nested more than"),
        ("length = 2", "length = " + "[" * 5000, "not valid TOML"),
        ('"gaussian"', "gaussian", "text in .quotes"),
        ('"gaussian"', "“gaussian”", "straight quotes"),
        ('"gaussian"', '"gauss"', "Did you mean 'gaussian'"),
        ('"gaussian"', '"von_karman"', "needs a value for 'hurst'"),
        ("seed = 1", "realisations = 2", "Did you mean 'realizations'"),
        ("seed = 1", 'output = "runs\\new.zarr"', "holds an escape"),
        ("seed = 1", 'output = "."', "an input of this job"),
        ("seed = 1", 'picture = "a.txt"', "Unknown picture format"),
        ("seed = 1", 'picture = "job.toml/a.png"', "job.toml"),
        ("seed = 1", 'mean.path = "absent.npy"', "mean: absent.npy does not exist"),
        ("seed = 1", 'mean.path = "https://127.0.0.1/a"', "Only the store can be at a URL"),
        ("seed = 1", 'task = "krige"', r"needs \[data\]"),
        ("seed = 1", 'task = "krige"\nseed = 1', "seed does not apply"),
        ("seed = 1", "summary = true", "no ensemble"),
        ("seed = 1", "sweep.a = [1, 2]", "a is not used"),
        ("seed = 1", 'seed = "{a}"\nsweep.a = [1, 1]', "repeats a value"),
        ("seed = 1", f'seed = "{{a}}"\nsweep.a = {list(range(1001))}', "limit of 1,000"),
        ("seed = 1", "realizations = 1e14", "beyond the limit"),
        ("seed = 1", "transform.mean = 1", "'kind' is missing"),
        ("[grid]", "[points]\ncoords = [1]\n[grid]", r"has \[grid\] and \[points\]"),
        ("[model]", "[fit]", r"no \[data\]"),
        ("size = [24, 16]", "size = [24, 16]\nspacing = [1, 1, 1]", "grid: spacing"),
        (PLAIN, "# nothing\n", "nothing here to run"),
    ],
    ids=lambda text: text[:30],
)
def test_faults_are_named_in_one_line(job, old, new, message):
    with pytest.raises(DgrfError, match=message) as caught:
        job(PLAIN.replace(old, new))
    assert "\n" not in str(caught.value)


@pytest.mark.slow
def test_what_is_not_a_job_is_refused(job):
    with pytest.raises(DgrfError, match="neither a TOML job file"):
        job("x,y,value\n1,2,3\n", "wells.csv")
    with pytest.raises(DgrfError, match="beyond the limit"):
        job("#" * (_LARGEST_JOB_FILE + 1))


FULL = tomllib.loads("""
output = "a.zarr"
seed = 1
realizations = 2
method = {kind = "srm", harmonics = 8}
mean = {a = 0}
dtype = "float32"
chunks = {x = 2}
units = {a = "m"}
coordinate_units = "m"
picture = "a.png"
export = [{path = "a.npy", variable = "a_mean", at = {n = 1}}]
sweep = {n = [1]}
grid = {x = [0, 1, 3], y = {size = 2}}
data = {points = [[0, 0], [1, 1]], values = {a = [1, 2]}, condition = false}
transform = {a = [{kind = "trend", axes = "x", coefficients = [1, 2]}]}
summary = {thresholds = [1]}
[model]
correlation = {a = {b = 0}}
models = {a = [{kind = "gaussian", length = "{n}"}], b = {kind = "nugget"}}
""")


def places(item, path=()):
    each = item.items() if isinstance(item, dict) else enumerate(item[:1])
    for key, inner in each:
        yield (*path, key)
        if isinstance(inner, dict | list):
            yield from places(inner, (*path, key))


@pytest.mark.slow
@pytest.mark.parametrize("wrong", ["", [], [[{}]], {"a": 1}, math.nan, datetime.date(2020, 1, 2)])
def test_no_value_in_any_place_gives_a_traceback(job, wrong):
    job(dumps(FULL)).build()
    refused = 0
    for *parents, key in places(FULL):
        document = inner = copy.deepcopy(FULL)
        for parent in parents:
            inner = inner[parent]
        inner[key] = wrong
        try:
            with warnings.catch_warnings(action="ignore", category=DgrfWarning):
                job(dumps(document)).build()
        except DgrfError:
            refused += 1
    assert refused > 50
