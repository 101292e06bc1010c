"""A job's files besides its store, such as a picture or an export, made from the finished store.

None is left half written, or replaces another file unasked.
"""

import filecmp
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from dgrf.core.errors import DgrfError


@dataclass(frozen=True)
class Output:
    """`write(fields, path)` makes the file, and the `companions` that it refers to.

    `check(fields)` refuses, from the lazy result, what `write` would refuse only after the run.
    """

    label: str
    path: Path
    write: Callable[[xr.Dataset, Path], object]
    check: Callable[[xr.Dataset], object] = lambda fields: None
    companions: tuple[Path, ...] = ()


def check(outputs: list[Output], inputs: set[Path], store: Path | None) -> None:
    """Refuse paths that could not be written, or only at the cost of something else."""
    taken = dict.fromkeys(inputs, "an input of this job")
    files = [path for output in outputs for path in (output.path, *output.companions)]
    for path in [store, *files] if store else files:
        resolved = path.resolve()
        for other, role in taken.items():
            if resolved.is_relative_to(other) or other.is_relative_to(resolved):
                raise DgrfError(f"{path} would disturb {other}, {role}; give it another name.")
        taken[resolved] = "another output of this job"
    for path in files:
        if path.is_dir():
            raise DgrfError(f"{path} is a folder; give the name of a file.")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise DgrfError(f"{path} cannot be written in {folder}; choose another folder.")


def produce(output: Output, fields: xr.Dataset, overwrite: bool) -> str:
    """Write one output, and return its line of the summary."""
    folder = output.path.parent
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".dgrf-", dir=folder) as scratch:
        output.write(fields, Path(scratch, output.path.name))
        made = {new: folder / new.name for new in Path(scratch).iterdir()}
        for new, old in made.items():
            if old.exists() and not overwrite and not filecmp.cmp(new, old, shallow=False):
                raise exists(old)
        for new, old in made.items():
            new.replace(old)
    return f"{output.label}: {output.path}"


def exists(path: Path) -> DgrfError:
    return DgrfError(f"{path} exists and holds something else; move it, or give overwrite=True.")
