"""A store's root document, which says whose the store is, what it holds and whether it is done."""

import io
import json
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.location import OURS, Location

FORMAT = 1
ROOT = "zarr.json"
FRAME = f"{OURS}/frame.zip"
STATISTICS = f"{OURS}/statistics.json"
PRIVATE_ATTRIBUTES = ("dgrf_format", "dgrf_status", "dgrf_record", "dgrf_statistics")

Frame = dict[str, bytes]  # a store's small objects, metadata and coordinates, by key

_ADDED_LATER = ("generation", "members", "successor")  # than the first stores of this format


@dataclass(frozen=True)
class Source:
    """Where an array comes from: a variable or coordinate in the result of one of the recipes."""

    recipe: int
    variable: str


@dataclass(frozen=True)
class Record:
    """What a store holds."""

    identity: str | None  # None for a derived array, which nothing resumes
    version: str  # of the dgrf whose values these are
    layouts: list[ArrayLayout]  # of the arrays that tasks write
    sources: dict[str, Source]  # of those of them that are straight from a recipe
    recipes: list[dict[str, Plain]]
    variables: list[str]  # the names that are not coordinates
    generation: str = ""  # drawn anew each time that a store is made or replaced
    members: tuple[str, ...] = ()  # every array that dgrf wrote, coordinates too
    # While a store is being emptied: the identity and the generation of the field to come.
    successor: tuple[str | None, str] | None = None

    def attributes(self) -> dict[str, Plain]:
        # Flat, so that the Dataset can go on to NetCDF.
        text = json.dumps({k: v for k, v in asdict(self).items() if v or k not in _ADDED_LATER})
        return {"dgrf_format": FORMAT, "dgrf_status": "unfinished", "dgrf_record": text}

    def is_same_store(self, other: "Record") -> bool:
        return (self.generation, self.identity) == (other.generation, other.identity)

    @classmethod
    def parse(cls, text: str) -> "Record":
        plain = json.loads(text)
        layouts = [ArrayLayout(**_with_tuples(layout)) for layout in plain["layouts"]]
        sources = {name: Source(**source) for name, source in plain["sources"].items()}
        identity, version, recipes = plain["identity"], plain["version"], plain["recipes"]
        later = _with_tuples({key: plain[key] for key in _ADDED_LATER if key in plain})
        return cls(identity, version, layouts, sources, recipes, plain["variables"], **later)


@dataclass(frozen=True)
class Root:
    """The document, with the metadata of every array inside it, so that one write changes all."""

    document: dict[str, Plain]
    record: Record

    @classmethod
    def parse(cls, content: bytes | None, location: Location) -> "Root | None":
        """None if `content` is not the root of a dgrf store."""
        try:
            document = json.loads(content or b"")
            if (number := document["attributes"]["dgrf_format"]) > FORMAT:
                raise DgrfError(
                    f"{location} has store format {number}, and this dgrf knows up to {FORMAT}; "
                    "upgrade dgrf."
                )
            root = cls(document, Record.parse(document["attributes"]["dgrf_record"]))
            names = [*root.record.members, *(layout.name for layout in root.record.layouts)]
            return root if all(map(is_plain_name, names)) else None
        except DgrfError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            return None

    @property
    def attributes(self) -> dict[str, Plain]:
        return self.document["attributes"]

    @property
    def listed(self) -> dict[str, Plain]:
        """The consolidated metadata by path, a user's additions too; none if a user dropped it."""
        consolidated = self.document.get("consolidated_metadata")
        found = consolidated.get("metadata") if isinstance(consolidated, dict) else None
        return found if isinstance(found, dict) else {}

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

    def reopened(self) -> "Root":
        return self.marked(False, self.statistics)

    def of_version(self, version: str) -> "Root":
        record = replace(self.record, version=version)
        attributes = self.attributes | {"dgrf_record": record.attributes()["dgrf_record"]}
        return Root(self.document | {"attributes": attributes}, record)

    def listing(self, entries: dict[str, Plain]) -> "Root":
        """With `entries` added to its consolidated metadata, or changed there."""
        header = {"kind": "inline", "must_understand": False, "metadata": self.listed | entries}
        return replace(self, document=self.document | {"consolidated_metadata": header})

    def vacated(self, members: list[str], successor: Record) -> "Root":
        """The root of a store that is being emptied of `members`: still ours, but of no field."""
        record = replace(
            self.record,
            identity=None,
            sources={},
            recipes=[],
            generation=uuid.uuid4().hex,
            members=tuple(members),
            successor=(successor.identity, successor.generation),
        )
        return Root(self.document | {"attributes": record.attributes()}, record)

    def encode(self) -> bytes:
        return json.dumps(self.document, indent=1).encode()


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
    """The root of a dgrf store, or None if nothing is there. Anything else is refused."""
    content = location.get(ROOT)
    if content is None:
        names = location.children()
        if ROOT in names:  # another run has just begun
            content = location.get(ROOT)
        # A run that was killed before its first object leaves at most an empty folder of ours.
        elif not names.keys() - {OURS}:
            return None
    if root := root_in(content, location):
        return root
    if location.has(FRAME):
        raise DgrfError(f"{location} has a damaged {ROOT}; dgrf verify can repair it.")
    raise DgrfError(
        f"{location} holds something that is not a dgrf store, and dgrf leaves it alone; "
        "choose another path."
    )


def read_root(location: Location) -> Root:
    if (root := find_root(location)) is None:
        raise DgrfError(f"There is no store at {location}.")
    return root


def root_in(content: bytes | None, location: Location) -> Root | None:
    """As `Root.parse`, with our attributes put back if they have been dropped.

    xarray drops all of a group's attributes when it appends a variable to it.
    """
    if root := Root.parse(content, location):
        return root
    document = parse_document(content)
    theirs = document.get("attributes", {})
    if document.get("node_type") != "group" or {"dgrf_format", "dgrf_record"} <= theirs.keys():
        return None
    if (original := spare_root(location)) is None:
        return None
    attributes = original.attributes | theirs | original.record.attributes()
    root = Root(document | {"attributes": attributes}, original.record)
    kept = parse_document(location.get(STATISTICS))
    finished = kept.get("generation", "") == root.record.generation and is_whole(location, root)
    return root.marked(finished, kept.get("statistics") if finished else None)


def parse_document(content: bytes | None) -> dict[str, Plain]:
    """A Zarr node's metadata; empty if it is missing or unreadable."""
    try:
        document = json.loads(content or b"")
        return document if isinstance(document.get("attributes", {}), dict) else {}
    except (ValueError, AttributeError):
        return {}


def load_frame(location: Location) -> Frame | None:
    """The spare copy of the small objects; None if it is missing or damaged."""
    content = location.get(FRAME)
    try:
        with zipfile.ZipFile(io.BytesIO(content or b"")) as spare:
            frame = {key: spare.read(key) for key in spare.namelist()}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        return None
    inside = all(part.strip(".") and "\\" not in part for key in frame for part in key.split("/"))
    return frame if inside and ROOT in frame else None


def spare_root(location: Location) -> Root | None:
    return Root.parse((load_frame(location) or {}).get(ROOT), location)


def frame_of(location: Location, record: Record) -> Frame | None:
    """The spare copy, if it is that of this very store."""
    frame = load_frame(location)
    root = frame and Root.parse(frame[ROOT], location)
    return frame if root and root.record.is_same_store(record) else None


def missing_from(location: Location, frame: Frame) -> list[str]:
    """The keys of the frame that the store needs and lacks."""
    return [key for key in frame if not (location.has(key) or is_blank(frame, key))]


def is_blank(frame: Frame, key: str) -> bool:
    """Whether a coordinate's chunk holds only its fill of 0. Zarr drops those when it rewrites."""
    about = parse_document(frame.get(f"{key.partition('/')[0]}/{ROOT}"))
    return not key.endswith(ROOT) and about.get("fill_value") == 0 and not any(frame[key][:-4])


def sizes(location: Location, layout: ArrayLayout) -> Iterator[tuple[int, int]]:
    """The number and the size of each object of an array that exists."""
    for key, size in location.walk(f"{layout.name}/c"):
        if (number := layout.number(key)) is not None:
            yield number, size


def present(location: Location, layout: ArrayLayout) -> np.ndarray:
    """For each block, whether it has an object of the right size."""
    found, wanted = np.zeros(layout.count, bool), layout.object_bytes
    for number, size in sizes(location, layout):
        found[number] = size == wanted
    return found


def is_whole(location: Location, root: Root) -> bool:
    """Whether no object that a reader needs is missing."""
    blocks = all(present(location, layout).all() for layout in root.record.layouts)
    return blocks and not missing_from(location, frame_of(location, root.record) or {})
