"""CSimMDMV's input file, as a job for its three-dimensional programs."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.io.tables import read_columns
from dgrf.jobs.config.tables import TomlTable
from dgrf.jobs.legacy.fortran import Line, take, whole
from dgrf.jobs.legacy.hydrate import hydrate_share
from dgrf.jobs.legacy.von_karman_rows import Row, model_of_rows
from dgrf.jobs.outputs import Output
from dgrf.jobs.sweeps import MOST_CASES

_VARIABLES = ("Vp", "Vs", "Rho")


def recognises(lines: list[Line]) -> bool:
    content = [line.text for line in lines if not line.is_comment]
    return len(content) > 2 and len(content[0].split()) > 2 and content[0][0].isdigit()


def translate(lines: list[Line], folder: Path) -> tuple[TomlTable, list[Output]]:
    """The job, and its hydrate estimates. The logs may lie in `folder`, beside the input file."""
    given = _Entries(lines)
    width, breadth, top, bottom, step = given.numbers("'X Y top bottom step'", 5)
    size = _size(given.line, [width, breadth, bottom - top + step], step)
    logs = given.word("the name of the logs")
    names = _VARIABLES[: given.count("the number of variables", 1, 3)]
    conditioned = bool(given.count("the switch for conditioning", 0, 1))
    x0, y0, z0 = given.numbers("the origin", 3)
    sweep = {name: given.series(name) for name in ("ax", "ay")}
    if math.prod(map(len, sweep.values())) > MOST_CASES:
        raise given.line.error(f"ax and ay make more than {MOST_CASES} cases; split the job.")
    realizations = given.count("the number of realisations", 1, math.inf)
    pairs = [(b, a) for i, a in enumerate(names) for b in names[: i + 1]]
    rows = {pair: given.row(*pair) for pair in pairs}
    prefix = given.word("the start of the output's names")
    hydrate = given.last_switch("the switch for rock physics")
    if hydrate and len(names) < 3:
        raise given.line.error("rock physics needs Vp, Vs and density; set this switch to 0.")

    path = next((p for p in (Path(logs), folder / logs) if p.exists()), None)
    if path is None:
        raise DgrfError(f"The logs {logs!r} are neither here nor beside the input file.")
    columns = read_columns(path, list(range(3 + 2 * len(names))))
    swept = {name: values for name, values in sweep.items() if len(values) > 1}
    lengths = [f"{{{name}}}" if name in swept else values[0] for name, values in sweep.items()]
    state = "cond" if conditioned else "uncond"
    job: TomlTable = {
        "output": f"{prefix}3D_{state}.zarr",
        "seed": 0,
        "dtype": "float64",
        "mean": 0,
        "cokriging": False,
        # The program moves the logs by the origin. Moving the grid instead keeps map coordinates.
        "grid": {"size": size, "spacing": step, "origin": [x0, y0, z0 + top]},
        "model": model_of_rows(rows, lengths),
        "data": {
            "path": path.as_posix(),
            "coords": [0, 1, 2],
            "values": {name: 3 + 2 * i for i, name in enumerate(names)},
            "condition": conditioned,
        },
        "transform": {
            name: [_trend(name, columns[:, 2], columns[:, 4 + 2 * i]), {"kind": "normal_score"}]
            for i, name in enumerate(names)
        },
        "export": [],
    }
    job |= {"realizations": realizations} if realizations > 1 else {}
    job |= {"sweep": swept} if swept else {}
    estimates = []
    for ax, ay in itertools.product(*sweep.values()):
        case = {name: value for name, value in (("ax", ax), ("ay", ay)) if name in swept}
        ending = f"ax{int(ax)}_ay{int(ay)}"
        for name in names:
            export = {"path": f"{prefix}3D{name}_{state}_{ending}.bin", "format": "raw"}
            job["export"].append(export | {"variable": name} | ({"at": case} if case else {}))
        if hydrate:
            name = f"GHVol_{state}_np1_x{int(width)}_y{int(breadth)}_{ending}_ds{step:.2f}.txt"
            estimates.append(Output("Hydrate", Path(name), partial(_write_hydrate, case)))
    return job, estimates


def _size(line: Line, extents: list[float], step: float) -> list[int]:
    if step <= 0 or not all(0.5 < extent / step < 2**31 for extent in extents):
        raise line.error("X, Y and the step must be above 0, and the bottom not above the top.")
    size = [round(extent / step) for extent in extents]
    if not np.allclose(np.multiply(size, step), extents, rtol=1e-9, atol=0):
        warn(
            str(line.error(f"the step does not divide the extents, so the grid has {size} nodes."))
        )
    return size


def _trend(name: str, depths: np.ndarray, column: np.ndarray) -> TomlTable:
    """The straight line in depth that a log's trend column follows."""
    known = np.isfinite(depths + column)
    depths, column = depths[known], column[known]
    if not depths.size or not np.ptp(depths):
        raise DgrfError(f"The logs give the trend of {name} at fewer than two depths.")
    line = np.polynomial.Polynomial.fit(depths, column, 1)
    # More than the rounding of a printed column.
    if (miss := np.abs(line(depths) - column).max()) > 2e-3 * np.abs(column).max():
        warn(
            f"The trend of {name} in the logs is up to {miss:.3g} off a straight line in depth. "
            "The best line is removed and restored instead."
        )
    coefficients = [line(0.0), line.deriv()(0.0)]
    return {
        "kind": "trend",
        "axes": "z",
        "coefficients": [float(f"{c:.12g}") for c in coefficients],
    }


def _write_hydrate(case: TomlTable, fields: xr.Dataset, path: Path) -> None:
    logs = (fields[name].sel(case) for name in _VARIABLES)
    share = xr.apply_ufunc(hydrate_share, *logs, dask="parallelized", output_dtypes=[float])
    np.savetxt(path, np.atleast_1d(share.mean(["x", "y", "z"]).values), "%.9f")


class _Entries:
    """The lines that are not comments, which the format tells apart only by their order."""

    line: Line  # the one read last

    def __init__(self, lines: list[Line]) -> None:
        self._left: Iterator[Line] = (line for line in lines if not line.is_comment)

    def _advance(self, what: str) -> Line:
        if (line := next(self._left, None)) is None:
            raise DgrfError(f"The file ends before {what}; compare it with docs/legacy-inputs.md.")
        self.line = line
        return line

    def word(self, what: str) -> str:
        words = self._advance(what).text.split()
        if len(words) > 1 and words[1][0].isdigit():
            raise self.line.error(f"{what} should be here; check the lines before it.")
        return words[0].strip("\"'")

    def numbers(self, what: str, count: int) -> list[float]:
        return take(what, [self._advance(what)], count)

    def count(self, what: str, least: int, most: float) -> int:
        (value,) = self.numbers(what, 1)
        try:
            return checks.count(what, whole(value), least, most)
        except DgrfError as error:
            raise self.line.error(str(error)) from None

    def series(self, name: str) -> list[float]:
        start, step, end = self.numbers(f"'start step end' of {name}", 3)
        steps = 0 if start == end else (end - start) / step if step else -1
        if min(start, end) <= 0 or not 0 <= steps < MOST_CASES:
            raise self.line.error(
                f"{name} must be above 0, and reach its end within {MOST_CASES} steps."
            )
        return [whole(round(start + i * step, 9)) for i in range(int(steps + 0.5) + 1)]

    def row(self, first: str, second: str) -> Row | None:
        """None for a pair that is not correlated."""
        row = Row(*self.numbers(f"'az hurst n0' of {first} and {second}", 3))
        if first != second and not row.length:
            return None
        if min(row.length, row.hurst) <= 0 or not 0 <= row.nugget <= (1 if first == second else 2):
            raise self.line.error("az and hurst must be above 0, and n0 from 0 to 1.")
        return row

    def last_switch(self, what: str) -> bool:
        """The last line, which files for one or two variables may lack."""
        rest = list(self._left)
        for line in rest[1:2]:
            warn(str(line.error("skipped, with all after it, since the input is complete.")))
        self._left = iter(rest)
        return bool(rest and self.count(what, 0, 1))
