"""A store's root document, which says whose the store is, what it holds and whether it is done."""

import json
from dataclasses import asdict, dataclass, replace

from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.location import OURS, Location

FORMAT = 1
ROOT = "zarr.json"
FRAME = f"{OURS}/frame.zip"
PRIVATE_ATTRIBUTES = ("dgrf_format", "dgrf_status", "dgrf_record", "dgrf_statistics")


@dataclass(frozen=True)
class Source:
    """Where an array comes from: a variable or coordinate in the result of one of the recipes."""

    recipe: int
    variable: str


@dataclass(frozen=True)
class Record:
    """What is fixed when a store is made."""

    identity: str | None  # None for a derived array, which nothing resumes
    version: str
    layouts: list[ArrayLayout]  # of the arrays that tasks write
    sources: dict[str, Source]  # of those of them that are straight from a recipe
    recipes: list[dict[str, Plain]]
    variables: list[str]  # the names that are not coordinates

    def attributes(self) -> dict[str, Plain]:
        # Flat, so that the Dataset can go on to NetCDF.
        text = json.dumps(asdict(self))
        return {"dgrf_format": FORMAT, "dgrf_status": "unfinished", "dgrf_record": text}

    def matches(self, other: "Record") -> bool:
        return self.attributes() == other.attributes()

    @classmethod
    def parse(cls, text: str) -> "Record":
        plain = json.loads(text)
        layouts = [ArrayLayout(**_with_tuples(layout)) for layout in plain["layouts"]]
        sources = {name: Source(**source) for name, source in plain["sources"].items()}
        identity, version, recipes = plain["identity"], plain["version"], plain["recipes"]
        return cls(identity, version, layouts, sources, recipes, plain["variables"])


@dataclass(frozen=True)
class Root:
    """The document, with the metadata of every array inside it, so that one write changes all."""

    document: dict[str, Plain]
    record: Record

    @classmethod
    def parse(cls, content: bytes, location: Location) -> "Root | None":
        """None if `content` is not the root of a dgrf store."""
        try:
            document = json.loads(content)
            if (number := document["attributes"]["dgrf_format"]) > FORMAT:
                raise DgrfError(
                    f"{location} has store format {number}, and this dgrf knows up to {FORMAT}; "
                    "upgrade dgrf."
                )
            root = cls(document, Record.parse(document["attributes"]["dgrf_record"]))
            names = [*root.members, *(layout.name for layout in root.record.layouts)]
            return root if all(map(is_plain_name, names)) else None
        except DgrfError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            return None

    @property
    def attributes(self) -> dict[str, Plain]:
        return self.document["attributes"]

    @property
    def members(self) -> list[str]:
        return list(self.document["consolidated_metadata"]["metadata"])

    @property
    def complete(self) -> bool:
        return self.attributes.get("dgrf_status") == "complete"

    @property
    def statistics(self) -> dict[str, Plain] | None:
        """Present once the store has been complete."""
        try:
            return dict(json.loads(self.attributes["dgrf_statistics"]))
        except (KeyError, ValueError, TypeError):
            return None

    def marked(self, complete: bool, statistics: dict[str, Plain] | None) -> "Root":
        attributes = self.attributes | {"dgrf_status": "complete" if complete else "unfinished"}
        attributes.pop("dgrf_statistics", None)
        if statistics is not None:
            attributes["dgrf_statistics"] = json.dumps(statistics)
        return replace(self, document=self.document | {"attributes": attributes})

    def disowned(self) -> "Root":
        """The root of a store that is being removed: still ours, but of no job."""
        record = replace(self.record, identity=None, sources={}, recipes=[])
        return Root(self.document | {"attributes": record.attributes()}, record)

    def encode(self) -> bytes:
        return json.dumps(self.document, indent=1, allow_nan=False).encode()


def _with_tuples(plain: dict[str, Plain]) -> dict[str, Plain]:
    return {key: tuple(item) if isinstance(item, list) else item for key, item in plain.items()}


def is_plain_name(name: object) -> bool:
    """Whether an array of this name stays in a folder of its own, inside the store."""
    return (
        isinstance(name, str)
        and bool(name.strip("."))
        and name.isprintable()
        and name not in (OURS, ROOT)
        and not name.startswith("__")
        and not {"/", "\\"} & set(name)
    )


def find_root(location: Location) -> Root | None:
    """The root of a dgrf store, or None if nothing is there. Plainthing else is refused."""
    content = location.get(ROOT)
    if content is None:
        names = location.children()
        if ROOT in names:  # another run has just begun
            content = location.get(ROOT)
        # A run that was killed before its first object leaves at most an empty folder of ours.
        elif not names.keys() - {OURS}:
            return None
    if root := Root.parse(content or b"", location):
        return root
    if FRAME.removeprefix(f"{OURS}/") in location.children(OURS):
        raise DgrfError(f"{location} has a damaged {ROOT}; mend it with dgrf verify --repair.")
    raise DgrfError(
        f"{location} holds something that is not a dgrf store, and dgrf leaves it alone; "
        "choose another path."
    )


def read_root(location: Location) -> Root:
    if (root := find_root(location)) is None:
        raise DgrfError(f"There is no store at {location}.")
    return root
