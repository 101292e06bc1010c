"""Options that several commands share, and what they stand for."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dgrf.core.errors import DgrfError

if TYPE_CHECKING:
    from dgrf.io.store.location import Location

Store = Annotated[str, Argument(metavar="STORE", help="A Zarr store's path or URL.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Use a running Dask cluster: its address or scheduler file."),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Start a local cluster of N processes, not just threads.")
]
Threads = Annotated[
    int | None, Option(metavar="N", help="Threads of each local process. Default: all the cores.")
]
MemoryLimit = Annotated[
    str | None, Option(metavar="SIZE", help="Memory of each local worker, such as 4GB.")
]
TlsCaFile = Annotated[Path | None, Option(help="The certificate of the cluster's authority.")]
TlsCert = Annotated[Path | None, Option(help="This client's certificate.")]
TlsKey = Annotated[Path | None, Option(help="This client's private key.")]
Wait = Annotated[
    float, Option(metavar="SECONDS", help="How long to wait for a cluster's first worker.")
]
Detach = Annotated[
    bool, Option("--detach", help="Leave the run on the cluster, and return at once.")
]
Device = Annotated[str, Option(help="auto, cpu or cuda.")]
StorageOptions = Annotated[
    list[str] | None,
    Option(
        "--storage-option",
        metavar="KEY=VALUE",
        help="An argument for the URL's file system, such as endpoint_url=...; may be repeated.",
    ),
]
Variables = Annotated[
    list[str] | None, Option(metavar="NAME", help="Take only this variable; may be repeated.")
]
ByNumber = Annotated[
    list[str] | None,
    Option(metavar="DIM=NODES", help="Select nodes by number from 0, as z=10 or x=0:100:2."),
]
ByCoordinate = Annotated[
    list[str] | None,
    Option(metavar="DIM=PLACE", help="Select nodes by coordinate, as z=250 or x=1000:2000."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the file if it exists.")]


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
