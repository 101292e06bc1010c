"""The `dgrf` command. Each command imports what it needs when it runs, so help is instant."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, TextIO

import typer

from dgrf._version import __version__
from dgrf.cli.printing import remark, with_flags
from dgrf.core.errors import DgrfError, DgrfWarning
from dgrf.core.urls import without_secrets


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. What a user can mend is one line on standard error."""
    if arguments is None:  # the process is ours alone
        # Full collections would take half a second while importing, and as long at the exit.
        gc.set_threshold(*gc.get_threshold()[:2], 200)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Whatever the locale, a job that is printed to a file must read back the same.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        with _plain_warnings():
            _application()(arguments, prog_name="dgrf")
    except DgrfError as error:
        _say("Error", error)
        sys.exit(1)
    except OSError as error:
        named = error.filename and error.strerror
        _say("Error", f"{error.filename}: {error.strerror}." if named else error)
        sys.exit(1)
    except MemoryError as error:
        _say("Error", f"Out of memory; give smaller chunks. {error}")
        sys.exit(1)


def _application() -> typer.Typer:
    from dgrf.cli import doctor, export, fit, library, pictures, run, stores

    application = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    application.callback()(_options)
    commands: list[Callable[..., None]] = [
        run.run,
        stores.resume,
        stores.status,
        stores.verify,
        stores.cancel,
        fit.fit,
        pictures.plot,
        pictures.report,
        export.export,
        library.library,
        doctor.doctor,
    ]
    for command in commands:
        application.command()(command)
    return application


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dgrf {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version),
    ] = False,
) -> None:
    """Gaussian random fields of any size.

    Describe a field in a TOML job file, and run it to get a Zarr store. Then plot, check or export
    the store. Every command has its own --help.

    \b
    Examples:
      dgrf run crust.toml
      dgrf plot crust.zarr
      dgrf export crust.zarr crust.nc
    """


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each of our warnings once, without the line of Python that it came from."""
    seen: set[str] = set()
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            file: TextIO | None = None,
            line: str | None = None,
        ) -> None:
            if not issubclass(category, DgrfWarning):
                show_other(message, category, filename, lineno, file, line)
            elif str(message) not in seen:
                seen.add(str(message))
                _say("Warning", message)

        warnings.simplefilter("always", DgrfWarning)
        warnings.showwarning = show
        yield


def _say(label: str, message: object) -> None:
    remark(f"{label}: {with_flags(without_secrets(' '.join(str(message).split())))}")
