"""A job: a file that describes a field, read into something to build, store and finish."""

import math
import os
import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.core.random import new_seed
from dgrf.core.types import Plain
from dgrf.core.values import digest
from dgrf.io.store import open_store
from dgrf.io.store.location import locate
from dgrf.io.text import decode, read_bytes
from dgrf.jobs import outputs, resolution, sweeps
from dgrf.jobs.building import FieldBuilder
from dgrf.jobs.config import tables, writing
from dgrf.jobs.config.domains import read_domain
from dgrf.jobs.config.files import Files
from dgrf.jobs.config.models import read_model
from dgrf.jobs.config.recipes import RecipeReader
from dgrf.jobs.config.tables import TomlTable, at
from dgrf.jobs.legacy import csimmdmv, scarf3d
from dgrf.jobs.legacy.fortran import lines_of
from dgrf.jobs.outputs import Output
from dgrf.models import CoModel, Model
from dgrf.simulation.recipe import MOST_VALUES

_LARGEST_JOB_FILE = 2**23

_ONLY_FOR_SIMULATION = ("seed", "realizations", "method", "rescale", "summary")


def load_job(
    path: str | os.PathLike[str], output: str | None = None, default_seed: int | None = None
) -> "Job":
    """The job in a TOML file, or in an input file of SCARF3D or CSimMDMV.

    `output` replaces the file's store, and `default_seed` serves where the file has no seed.
    """
    return read_job(_text(Path(path)), Path(path), output, default_seed)


def read_job(
    text: str, path: Path, output: str | None = None, default_seed: int | None = None
) -> "Job":
    """The job that a file at `path` would hold if it had this text."""
    with _in_file(path):
        document, folder, extras = _document(path, text)
        document = {"output": f"{path.stem}.zarr"} | tables.keyed(document, tables.TOP_KEYS)
        files = Files(folder)
        files.inputs.add(path.resolve())
        return Job(path, document, files, extras, output, default_seed)


def load_model(path: Path) -> Model | CoModel:
    """The `[model]` of a TOML file, whatever else that holds."""
    text = _text(path)
    with _in_file(path):
        given = {k: v for k, v in tables.parse(text).items() if k.strip().lower() == "model"}
        document = tables.keyed(given, ["model"], ["model"])
        with at("model"):
            return read_model(document["model"], Files(path.parent))


def _text(path: Path) -> str:
    content = read_bytes(path, _LARGEST_JOB_FILE)
    if b"\0" not in content:
        # Word by word, so that a stray byte in a comment cannot garble a name in UTF-8 elsewhere.
        content = re.sub(rb"[\x80-\xff]+", lambda m: decode(m[0], str(path)).encode(), content)
    return decode(content, str(path))


def _document(path: Path, text: str) -> tuple[TomlTable, Path, list[Output]]:
    """The job's keys, the folder that its paths start from, and outputs that no key describes."""
    lines = lines_of(text)
    content = [line.text for line in lines if not line.is_comment]
    if not content:
        raise DgrfError("There is nothing here to run; a job needs a [grid] and a [model].")
    first = content[0]
    if path.suffix.lower() == ".toml" or first[0] == "[" or ("=" in first and first[0].isalpha()):
        return tables.parse(text), path.parent, []
    # Both programs write into the working directory.
    if scarf3d.recognises(lines):
        return scarf3d.translate(lines), Path(), []
    if csimmdmv.recognises(lines):
        document, estimates = csimmdmv.translate(lines, path.parent)
        return document, Path(), estimates
    raise DgrfError("This is neither a TOML job file, nor an input of SCARF3D or CSimMDMV.")


@contextmanager
def _in_file(path: Path) -> Iterator[None]:
    try:
        yield
    except DgrfError as error:
        raise DgrfError(f"{path}: {error}") from error


class Job:
    """Everything is read and checked when a job is loaded, and nothing is computed or written."""

    def __init__(
        self,
        path: Path,
        document: TomlTable,
        files: Files,
        extras: list[Output],
        output: str | None,
        default_seed: int | None,
    ) -> None:
        task = tables.named("task", document.get("task", "simulate"), ("simulate", "krige"))
        kriging = task == "krige"
        for key in _ONLY_FOR_SIMULATION:
            if kriging and key in document:
                raise DgrfError(f'{key} does not apply to task = "krige"; remove it.')
        self.seed_is_drawn = not kriging and "seed" not in document
        if self.seed_is_drawn:
            document = document | {"seed": new_seed() if default_seed is None else default_seed}
        with at("output"):
            self.output = str(output) if output else _store(document["output"], files)
        with at("storage_options"):
            self.storage_options = tables.table(document.get("storage_options", {})) or None
        self.stored_chunks = document.get("stored_chunks")
        self._path = path
        self._variables: list[Hashable] = []  # in the job's order, which a store does not keep
        self._document = document | ({"output": self.output} if output else {})

        self._domain, mesh = read_domain(document, files)
        with at("sweep"):
            sweep = sweeps.read_sweep(document, self._domain.dims)
        reader, cases = RecipeReader(self._domain, files), sweeps.cases(document, sweep)
        self._recipes = [reader.read(case, kriging) for case in cases]
        values = math.prod(self._domain.shape) * len(cases) * (self._recipes[0].realizations or 1)
        if values > MOST_VALUES:
            raise DgrfError(f"{values:.3g} values are beyond the limit of {MOST_VALUES:.0e}.")
        if files.crs:  # a job takes the CRS of its rasters
            document = {"crs": files.crs} | document
        self._builder = FieldBuilder(document, self._recipes, sweep)
        self._outputs = outputs.read_outputs(document, files, mesh, self._recipes[0].data) + extras
        self.location = locate(self.output, self.storage_options)
        outputs.check_paths(self._outputs, files.inputs, self.location.folder)

    @property
    def dims(self) -> tuple[str, ...]:
        """The result's dimensions of space, slowest first."""
        return self._domain.dims

    @property
    def identity(self) -> str | None:
        """A name for the values of a result that is not straight from `simulate` or `krige`."""
        steps = self._builder.derivation
        return digest(self._recipes, steps) if steps else None

    def build(
        self, chunks: dict[str, int] | None = None, *, preview: bool = False
    ) -> xr.DataArray | xr.Dataset:
        """The lazy result, in the file's chunks or else in `chunks`.

        Rescaling computes the field once to measure it. A `preview` skips rescaling, and so has the
        result's form but not its values.
        """
        chosen = self._document.get("chunks", chunks or "auto")
        with _in_file(self._path):
            fields = self._builder.build(chosen, preview)
            for output in self._outputs:
                output.check(fields)
        self._variables = list(fields)
        return fields["field"] if list(fields) == ["field"] else fields

    def notes(self) -> list[str]:
        """What a user should know before the run."""
        models = list(dict.fromkeys(recipe.model for recipe in self._recipes))
        fitted = [f"Fitted model: {model!r}" for model in models[:10] if "fit" in self._document]
        return fitted + resolution.notes(models, self._domain, self._recipes[0].data is not None)

    def check_outputs(self, overwrite: bool) -> None:
        """Refuse to start if a file that `finish` writes is in the way."""
        existing = [output.path for output in self._outputs if output.path.exists()]
        if existing and not overwrite:
            try:  # With the store begun, they may be this job's own, as `finish` will tell.
                open_store(self.location, unfinished=True)
            except DgrfError:
                raise outputs.exists(existing[0]) from None

    def finish(self, overwrite: bool) -> list[str]:
        """Write the files that follow from the finished store, and return a line for each."""
        if not self._outputs:
            return []
        fields = open_store(self.location)
        fields = fields[self._variables or list(fields)]
        return [outputs.produce(output, fields, overwrite) for output in self._outputs]

    def as_toml(self) -> str:
        """A job file for the same result, seed included. It omits storage options, often secret."""
        kept = (
            key for key in tables.TOP_KEYS if key in self._document and key != "storage_options"
        )
        return writing.dumps({key: self._document[key] for key in kept})


def _store(value: Plain, files: Files) -> str:
    name = tables.text("output", value)
    return name if "://" in name else str(files.path(name))
