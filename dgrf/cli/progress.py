"""Carries out a run before the user: a progress bar, and then a summary of the store."""

import contextlib
import logging
import shlex
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import typer

from dgrf.cli.printing import count, duration, rate, remark, say, shape, show_statistics

if TYPE_CHECKING:
    from distributed import Client

    from dgrf.io.store import runs
    from dgrf.io.store.filling import Run
    from dgrf.io.store.location import Location

_LOG_SECONDS = 10.0  # between lines, where there is no terminal to redraw
_COMPILING = logging.getLogger("dgrf.compiling")


def carry_out(run: "Run | None", location: "Location", detach_to: "Client | None" = None) -> bool:
    """Fill the store and sum it up, or leave the run with a client's cluster. True if complete."""
    from dgrf.io.store.record import read_root
    from dgrf.jobs import running
    from dgrf.lazy.resources import current_client

    if run is None:
        say(f"{location} is complete already.")
    elif detach_to is not None:
        running.detach(detach_to, run)
        say(f"Running on the cluster. Follow it with: dgrf status {shlex.quote(repr(location))}")
        return False
    else:
        if (client := current_client()) is not None:
            with contextlib.suppress(OSError):  # a worker has just died
                client.forward_logging(_COMPILING.name)
        with _watching() as watch:
            progress = run.fill(watch)
        kept = progress.chunks - progress.chunks_written
        say(
            f"Wrote {location}: {count(progress.chunks_written, 'chunk')} in "
            f"{duration(progress.seconds)}, at {rate(progress.values_written / progress.seconds)}"
            + (f"; {kept:,} came from another run." if kept else ".")
        )
    root = read_root(location)
    for layout in root.record.layouts:
        if layout.name in root.record.variables:
            say(f"  {layout.name}: {shape(layout)}")
    show_statistics(root.statistics)
    if "seed" in root.attributes:
        say(f"  seed: {root.attributes['seed']}")
    return True


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    try:
        with _one_notice_of_compiling():
            yield
    except KeyboardInterrupt:
        remark("Interrupted. What is written is kept; run again to resume.")
        raise typer.Exit(130) from None


@contextlib.contextmanager
def _one_notice_of_compiling() -> Iterator[None]:
    """Show the first, from this process or from any worker."""
    heard: list[str] = []

    def show(record: logging.LogRecord) -> bool:
        heard.append(record.getMessage())
        if len(heard) == 1:
            remark(heard[0])
        return False

    _COMPILING.addFilter(show)
    try:
        yield
    finally:
        _COMPILING.removeFilter(show)


def _outlook(progress: "runs.Progress") -> str:
    text = f"{progress.chunks_done:,} of {count(progress.chunks, 'chunk')}"
    if progress.chunks_written > 1:
        left = (progress.values - progress.values_done) / progress.rate
        text += f", {rate(progress.rate)}, {duration(left)} left"
    return text


@contextlib.contextmanager
def _watching() -> Iterator[Callable[["runs.Progress"], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    console, last = Console(stderr=True), time.monotonic()

    def log(progress: "runs.Progress") -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_SECONDS:
            last = time.monotonic()
            remark(f"{progress.values_done / max(1, progress.values):.0%}: {_outlook(progress)}")

    if not console.is_terminal:
        yield log
        return
    columns = BarColumn(24), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda progress: bar.update(
            task,
            total=progress.values,
            completed=progress.values_done,
            description=_outlook(progress),
        )
