"""`dgrf plot` and `dgrf report`: a look at a store."""

from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Annotated

from typer import Option

from dgrf.cli import options
from dgrf.cli.export import ByCoordinate, ByNumber, Overwrite, Variables
from dgrf.cli.progress import say
from dgrf.cli.stores import locate_store
from dgrf.errors import DgrfError

if TYPE_CHECKING:
    from dgrf.models import CoModel, Model


def plot(
    store: options.Store,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A .png, .pdf, .svg or .jpg. Default: the store's name."),
    ] = None,
    variable: Variables = None,
    isel: ByNumber = None,
    sel: ByCoordinate = None,
    whole: Annotated[
        bool, Option("--whole", help="Draw whole slices of a huge store, not their central part.")
    ] = False,
    overwrite: Overwrite = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Draw slices of a store to scale, with its data on them."""
    from dgrf.analysis.pictures import save_slices
    from dgrf.io.store import open_store, read_recipe

    location = locate_store(store, storage_option)
    dataset, recipe = open_store(location), read_recipe(location)
    path = output or Path(f"{_name(str(location))}.png")
    save_slices(
        dataset,
        path,
        recipe.data if recipe else None,
        variable=variable,
        isel=isel or (),
        sel=sel or (),
        whole=whole,
        overwrite=overwrite,
    )
    say(f"Wrote {path}.")


def report(
    store: options.Store,
    output: Annotated[
        Path | None, Option("--output", "-o", help="An .html file. Default: the store's name.")
    ] = None,
    model: Annotated[
        Path | None,
        Option(metavar="FILE", help="Compare with the [model] of this TOML file, not the store's."),
    ] = None,
    realization: Annotated[int, Option(metavar="N", help="The member of an ensemble.")] = 0,
    overwrite: Overwrite = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Check a store against its model, in one HTML page."""
    from dgrf.analysis.report import write_report
    from dgrf.io.store import open_store, read_recipe

    location = locate_store(store, storage_option)
    dataset, recipe = open_store(location), read_recipe(location)
    path = output or Path(f"{_name(str(location))}.html")
    comparison = write_report(
        dataset,
        recipe,
        path,
        title=str(location),
        model=None if model is None else _model_in(model),
        realization=realization,
        overwrite=overwrite,
    )
    say(" ".join([comparison.headline, *comparison.faults[:1]]))
    say(f"Wrote {path}.")


def _name(store: str) -> str:
    return PurePosixPath(store.replace("\\", "/")).stem.strip(".") or "field"


def _model_in(path: Path) -> "Model | CoModel":
    from dgrf.io.text import read_text
    from dgrf.jobs import tables
    from dgrf.jobs.files import Files
    from dgrf.jobs.job import LARGEST_JOB_FILE
    from dgrf.jobs.models import read_model

    text = read_text(path, limit=LARGEST_JOB_FILE)
    try:
        given = {k: v for k, v in tables.parse(text).items() if k.strip().lower() == "model"}
        document = tables.keyed(given, ["model"], ["model"])
        with tables.at("model"):
            return read_model(document["model"], Files(path.parent))
    except DgrfError as error:
        raise DgrfError(f"{path}: {error}") from None
