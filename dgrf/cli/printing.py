"""Lines for the terminal, and sizes, times and rates in words."""

import math
import sys
from typing import TYPE_CHECKING, TextIO

from dgrf.core.types import Plain

if TYPE_CHECKING:
    from dgrf.io.store.layout import ArrayLayout


def say(line: str, file: TextIO | None = None) -> None:
    # Names come from users' files, whose control characters must not reach the terminal.
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line), file=file, flush=True)


def remark(line: str) -> None:
    say(line, sys.stderr)


def with_flags(message: str) -> str:
    """A message of the library's, with the flag in place of the argument that it suggests."""
    flags = {"overwrite=True": "--overwrite", "choose with variable=": "choose with --variable"}
    flags["variable=, or export"] = "--variable, or export"
    for argument, flag in flags.items():
        message = message.replace(argument, flag)
    return message


def show_statistics(statistics: dict[str, Plain] | None) -> None:
    if statistics is None:
        return
    for name, of in statistics["variables"].items():
        if of["count"]:
            say(
                f"  {name}: mean {of['mean']:.6g}, standard deviation {of['std']:.6g}, "
                f"from {of['min']:.6g} to {of['max']:.6g}"
            )
    say(
        f"  time: {duration(statistics['seconds'])} in {count(statistics['runs'], 'run')}; "
        f"tasks spent {duration(statistics['storing_seconds'])} storing"
    )


def shape(layout: "ArrayLayout") -> str:
    from dgrf.lazy import format_bytes

    return f"{sizes(layout, layout.shape)}, {layout.dtype}, {format_bytes(layout.nbytes)}"


def sizes(layout: "ArrayLayout", along: tuple[int, ...]) -> str:
    """In (x, y, z) order, as a job gives them."""
    return " × ".join(f"{n:,} {dim}" for dim, n in zip(layout.dims[::-1], along[::-1], strict=True))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.2g} s" if 0.01 <= seconds < 10 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def rate(values: float) -> str:
    power = min(3, int(math.log10(max(values, 1.0)) // 3))
    return f"{values / 1000**power:.1f}{['', ' k', ' M', ' G'][power]} values/s"
