"""`dgrf plot` and `dgrf report`: a look at a store."""

from pathlib import Path, PurePosixPath
from typing import Annotated

from typer import Option

from dgrf.cli import options
from dgrf.cli.printing import say


def plot(
    store: options.Store,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .png, .pdf, .svg or .jpg file. Default: the store's name with .png.",
        ),
    ] = None,
    variable: options.Variables = None,
    isel: options.ByNumber = None,
    sel: options.ByCoordinate = None,
    whole: Annotated[
        bool, Option("--whole", help="Draw whole slices of a huge store, not their central part.")
    ] = False,
    scale: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The colour scale: linear, log, classes, or auto to suit the values.",
        ),
    ] = "auto",
    down: Annotated[
        str,
        Option(
            metavar="AXIS",
            help="The axis to draw increasing downwards: z, y, none, or auto for a depth axis.",
        ),
    ] = "auto",
    overwrite: options.Overwrite = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Draw slices through a stored field.

    STORE is the path or URL of a Zarr store. The slices are drawn to scale, with any conditioning
    data marked on them.

    \b
    Examples:
      dgrf plot crust.zarr
      dgrf plot crust.zarr --sel z=500 -o plan.pdf
      dgrf plot section.zarr --isel realization=3 --scale log --down y
    """
    from dgrf.cli.selection import chosen_nodes
    from dgrf.io.store import open_store, read_recipe
    from dgrf.plotting.pictures import Look, save_slices

    location = options.locate_store(store, storage_option)
    dataset, recipe = open_store(location), read_recipe(location)
    path = output or Path(f"{_name(str(location))}.png")
    save_slices(
        dataset,
        path,
        recipe.data if recipe else None,
        variable=variable,
        isel=chosen_nodes(dataset, isel, sel),
        whole=whole,
        look=Look(scale, down),
        overwrite=overwrite,
    )
    say(f"Wrote {path}.")


def report(
    store: options.Store,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The page to write. Default: the store's name with .html.",
        ),
    ] = None,
    model: Annotated[
        Path | None,
        Option(metavar="FILE", help="Compare with the [model] of this TOML file, not the store's."),
    ] = None,
    realization: Annotated[
        int, Option(metavar="N", help="Which realisation to check, counting from 0.")
    ] = 0,
    overwrite: options.Overwrite = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Check a stored field against its model, in one HTML page.

    STORE is the path or URL of a Zarr store. The page compares the field's histogram, variograms
    and spectrum with the model's, and says whether they agree.

    \b
    Examples:
      dgrf report crust.zarr
      dgrf report crust.zarr --model other.toml -o other.html
    """
    from dgrf.io.store import open_store, read_recipe
    from dgrf.jobs.job import load_model
    from dgrf.report import write_report

    location = options.locate_store(store, storage_option)
    dataset, recipe = open_store(location), read_recipe(location)
    path = output or Path(f"{_name(str(location))}.html")
    comparison = write_report(
        dataset,
        recipe,
        path,
        title=str(location),
        model=None if model is None else load_model(model),
        realization=realization,
        overwrite=overwrite,
    )
    say(" ".join([comparison.headline, *comparison.faults[:1]]))
    say(f"Wrote {path}.")


def _name(store: str) -> str:
    return PurePosixPath(store.replace("\\", "/")).stem.strip(".") or "field"
