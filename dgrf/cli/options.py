"""Options that several commands share, and what they stand for."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dgrf.core.errors import DgrfError

if TYPE_CHECKING:
    from dgrf.io.store.location import Location

# Typer would list an argument with its Python type, so each command's own text explains it instead.
Store = Annotated[str, Argument(metavar="STORE", hidden=True)]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Use a running Dask cluster: an address such as tcp://host:8786, or a scheduler file.",
    ),
]
Workers = Annotated[
    int | None,
    Option(metavar="N", help="Start N worker processes on this machine. Default: threads only."),
]
Threads = Annotated[
    int | None,
    Option(metavar="N", help="Threads in each local process. Default: all the cores, shared out."),
]
MemoryLimit = Annotated[
    str | None, Option(metavar="SIZE", help="Memory for each local worker, such as 4GB.")
]
TlsCaFile = Annotated[
    Path | None, Option(metavar="FILE", help="For a tls:// scheduler: the CA certificate.")
]
TlsCert = Annotated[
    Path | None, Option(metavar="FILE", help="For a tls:// scheduler: your client certificate.")
]
TlsKey = Annotated[
    Path | None, Option(metavar="FILE", help="For a tls:// scheduler: your private key.")
]
Wait = Annotated[
    float, Option(metavar="SECONDS", help="How long to wait for the cluster's first worker.")
]
Detach = Annotated[
    bool, Option("--detach", help="With --scheduler: leave the run on the cluster and return.")
]
Device = Annotated[str, Option(metavar="NAME", help="cpu, cuda, or auto: any GPU, for large jobs.")]
StorageOptions = Annotated[
    list[str] | None,
    Option(
        "--storage-option",
        metavar="KEY=VALUE",
        help="An fsspec option for a store at a URL, such as anon=true. May be repeated.",
    ),
]
Variables = Annotated[
    list[str] | None, Option(metavar="NAME", help="Take only this variable. May be repeated.")
]
ByNumber = Annotated[
    list[str] | None,
    Option(
        metavar="DIM=INDEX",
        help="Select by index from 0, such as realization=3 or x=0:100:2. May be repeated.",
    ),
]
ByCoordinate = Annotated[
    list[str] | None,
    Option(
        metavar="DIM=VALUE",
        help="Select by coordinate: z=250 for the nearest plane, or x=1000:2000 for a range with "
        "both ends. May be repeated.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output file if it exists.")]


def check_detach(detach: bool, scheduler: str | None) -> None:
    if detach and scheduler is None:
        raise DgrfError("--detach needs a cluster that outlives this command; add --scheduler.")


def check_device(device: str) -> None:
    from dgrf.core import checks
    from dgrf.jobs.building import DEVICES

    checks.choice("--device", device, DEVICES)


def locate_store(store: str, pairs: list[str] | None) -> "Location":
    from dgrf.io.store.location import locate

    given: dict[str, object] = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not (key and equals):  # not quoted, since it may be a secret
            raise DgrfError("--storage-option takes KEY=VALUE, such as anon=true.")
        try:
            given[key] = (
                json.loads(value) if value in ("true", "false") or value[:1] == "{" else value
            )
        except ValueError:
            raise DgrfError(f"The value of --storage-option {key} is not valid JSON.") from None
    return locate(store, given)
