"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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
