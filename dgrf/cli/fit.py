"""`dgrf fit`: from a table of data to the model of a job file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dgrf.cli.printing import remark, say
from dgrf.core.errors import DgrfError

if TYPE_CHECKING:
    from dgrf.fitting.fit import Fitted

_MOST_CHECKED = 3000  # data in the cross-validation, which keeps it to a second or two


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def fit(
    tables: Annotated[list[Path], typer.Argument(metavar="TABLE", hidden=True)],
    values: Annotated[
        str, _option("COLUMNS", "The columns to fit, by name or number from 0, such as vp,vs.")
    ],
    coords: Annotated[
        str | None, _option("COLUMNS", "The coordinate columns, such as east,north,depth.")
    ] = None,
    position: Annotated[
        str | None, _option("X,Y", "The position of a well whose table has only depths.")
    ] = None,
    missing: Annotated[
        list[float] | None,
        _option("NUMBER", "A number that marks a missing value, such as -999. May be repeated."),
    ] = None,
    kind: Annotated[
        str,
        _option(
            "MODELS",
            "exponential, gaussian, spherical, matern or von_karman. For nested structures, list "
            "several from short to long, such as spherical,exponential.",
        ),
    ] = "von_karman",
    method: Annotated[
        str, _option("NAME", "variogram, or likelihood, which also gives standard errors.")
    ] = "variogram",
    length: Annotated[
        str | None,
        _option(
            "LENGTHS",
            "Fix the correlation length, or give one for each axis: 500,500,fit fits only the "
            "vertical length.",
        ),
    ] = None,
    isotropic: Annotated[
        bool, typer.Option("--isotropic", help="Fit one length for all axes.")
    ] = False,
    angles: Annotated[
        str | None,
        _option("DEGREES", "The angles of the anisotropy, such as 30, or fit to estimate them."),
    ] = None,
    hurst: Annotated[
        float | None, _option("NUMBER", "Fix the von Kármán model's Hurst exponent.")
    ] = None,
    nu: Annotated[float | None, _option("NUMBER", "Fix the Matérn model's smoothness.")] = None,
    variance: Annotated[
        float | None, _option("NUMBER", "Fix the variance, not counting the nugget.")
    ] = None,
    nugget: Annotated[
        float | None, _option("NUMBER", "Fix the nugget's variance; 0 for no nugget.")
    ] = None,
    correlation: Annotated[
        float | None, _option("NUMBER", "Fix the correlation between every pair of variables.")
    ] = None,
    max_lag: Annotated[
        float | None,
        _option("DISTANCE", "The longest lag to fit. Default: half the extent of the data."),
    ] = None,
    estimator: Annotated[
        str,
        _option("NAME", "The variogram estimator: matheron, or cressie, which resists outliers."),
    ] = "matheron",
    log: Annotated[bool, typer.Option("--log", help="Fit the data's logarithms.")] = False,
    trend: Annotated[
        str | None, _option("AXES", "First remove a linear trend along these axes, such as z.")
    ] = None,
    normal_score: Annotated[
        bool, typer.Option("--normal-score", help="Fit the data's normal scores.")
    ] = False,
    match: Annotated[
        str,
        _option(
            "NAME",
            "With --normal-score: scores follows the variogram of the normal scores, and values "
            "makes simulated fields follow the variogram of the data.",
        ),
    ] = "scores",
    plot: Annotated[
        Path | None,
        _option("FILE", "Where to save the picture. Default: wells-fit.png for wells.csv."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the picture if it exists.")
    ] = False,
) -> None:
    """Fit a covariance model to data.

    Each TABLE is a CSV or other text file, or a GSLIB, Excel or LAS file. Parameters that you do
    not fix are fitted. The model is printed as text for a job file, with its cross-validation in
    comments, and a picture of the variograms is saved.

    \b
    Examples:
      dgrf fit wells.csv --coords x,y --values porosity --kind spherical
      dgrf fit logs.csv --coords depth --position 0,0 --values vp,vs \\
          --length 200,200,fit --trend z --normal-score >> job.toml
    """
    from dgrf.core import values as descriptions
    from dgrf.fitting.fit import fit_in_full
    from dgrf.io.staging import local_path
    from dgrf.io.tables import read_data
    from dgrf.jobs.config.writing import dumps, to_toml
    from dgrf.plotting import drawing
    from dgrf.plotting.fit_picture import draw
    from dgrf.transforms import LogNormal, NormalScore, Transform, Trend

    picture = local_path(plot, overwrite) if plot else _free_name(tables[0], overwrite)
    drawing.format_of(picture)
    chain: list[Transform] = [LogNormal()] if log else []
    chain += [] if trend is None else [Trend(axes=trend.replace(",", ""))]
    chain += [NormalScore()] if normal_score else []
    columns = _columns(values)
    data = read_data(
        tables[0] if len(tables) == 1 else tables,
        coords=None if coords is None else _columns(coords),
        values=columns[0] if len(columns) == 1 else columns,
        position=_numbers("position", position),
        missing=missing or None,
    )
    fitted = fit_in_full(
        _items(kind),
        data,
        method=method,
        length=_numbers("length", length, "fit"),
        angles=_numbers("angles", angles, "fit"),
        variance=variance,
        nugget=nugget,
        hurst=hurst,
        nu=nu,
        estimator=estimator,
        correlation=correlation,
        isotropic=isotropic,
        max_lag=max_lag,
        transform=chain,
        match=match,
    )
    print(to_toml(fitted.model), end="")
    if chain:
        print("\n# The model is that of the data after these steps.")
        print(dumps({"transform": descriptions.describe(chain)}), end="")
    _print_checks(fitted, " after those steps" if chain else "")
    drawing.save(draw(fitted), picture, overwrite)
    remark(f"Saved the picture of the fit as {picture}")


def _print_checks(fitted: "Fitted", of_what: str) -> None:
    """As comments, so that the text still serves in a job file."""
    import numpy as np

    from dgrf.data import Data
    from dgrf.simulation import cross_validate

    for name, sample in fitted.samples.items():
        model = fitted.models[name]
        # The data around one place, since a thinned set would be harder to predict.
        points = sample.points
        apart = np.linalg.norm(points - points[len(points) // 2], axis=1)
        rows = np.sort(np.argsort(apart, kind="stable")[:_MOST_CHECKED])
        check = cross_validate(model, Data(points[rows], sample.values[rows], sample.errors[rows]))
        error, spread = float((check.residual**2).mean()) ** 0.5, sample.values[rows].std()
        ratio = float((check.residual**2 / check.variance).mean())
        print()
        say(f"# Cross-validation of {sample.label}{of_what}, leaving out each of {len(rows):,}:")
        say(f"#   root mean square error {error:.3g}, against {spread:.3g} for their mean")
        say(f"#   squared error over kriging variance {ratio:.2f}, which should be near 1")
        errors = model.standard_errors or {}
        for parameter, (low, high) in (model.intervals or {}).items():
            say(
                f"#   {parameter}: standard error {errors[parameter]:.2g}, 90% interval "
                f"{low:.3g} to {high:.3g}"
            )


def _free_name(table: Path, overwrite: bool) -> Path:
    """Fits are tried again and again, so a later picture is numbered, and no earlier one lost."""
    path, number = Path(f"{table.stem}-fit.png"), 1
    while path.exists() and not overwrite:
        number += 1
        path = Path(f"{table.stem}-fit-{number}.png")
    return path


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def _columns(text: str) -> list[str | int]:
    return [int(item) if item.isdecimal() else item for item in _items(text)]


def _numbers(name: str, text: str | None, *words: str) -> Any:
    """One number, or a list of them. Any of `words` passes as it is."""
    if text is None:
        return None
    try:
        numbers = [item if item in words else float(item) for item in _items(text)]
    except ValueError:
        allowed = " or ".join(["numbers", *words])
        raise DgrfError(f"--{name} takes {allowed}, with commas between, not {text!r}.") from None
    return numbers[0] if len(numbers) == 1 else numbers
