"""Tells what users add to a store from damage, and keeps it when dgrf rewrites the metadata.

Users own the attributes, and every array or group that dgrf did not write. dgrf owns the rest.
"""

import json
from collections.abc import Collection

from dgrf.core.types import Plain
from dgrf.io.store.leases import Lease
from dgrf.io.store.location import OURS, Location
from dgrf.io.store.record import ROOT, Frame, Root, is_blank, parse_document

Document = dict[str, Plain]  # the content of a zarr.json


def find(location: Location, ours: Collection[str], path: str = "") -> dict[str, Document]:
    """The metadata of every array and group that is not `ours`, by path."""
    found = {}
    for name, size in location.children(path.rstrip("/")).items():
        if size is not None or path + name in (OURS, *ours):
            continue
        if (document := parse_document(location.get(f"{path}{name}/{ROOT}"))).get("node_type"):
            found[path + name] = document
            if document["node_type"] == "group":
                found |= find(location, ours, f"{path}{name}/")
    return found


def is_sound(frame: Frame, key: str, content: bytes | None) -> bool:
    """Whether a small object other than the root is as in the frame, but for a user's changes."""
    if key.endswith(ROOT):
        return _is_sound(parse_document(content), parse_document(frame[key]))
    return content == frame[key] or (content is None and is_blank(frame, key))


def is_sound_root(root: Root, original: Root) -> bool:
    plain = _as_begun(root, original)
    if plain.record != original.record or not _is_sound(plain.document, original.document):
        return False
    if root.document.get("consolidated_metadata") is None:  # readers then list the store
        return True
    listed = (_is_sound(root.listed.get(name, {}), its) for name, its in original.listed.items())
    return all(listed) and root.listing({}).document == root.document


def restored(frame: Frame, key: str, content: bytes | None) -> bytes:
    """A damaged object as it is in the frame, with the attributes that a user gave it."""
    if not key.endswith(ROOT):
        return frame[key]
    return _encode(_restored(parse_document(content), parse_document(frame[key])))


def restored_root(location: Location, content: bytes | None, original: Root) -> Root:
    """The unfinished root of `original`, with a user's attributes, arrays and groups."""
    found = Root.parse(content, location)
    theirs = _as_begun(found, original).document if found else parse_document(content)
    document = _restored(theirs, original.document)
    document["attributes"] = document["attributes"] | original.record.attributes()
    own = {
        name: _restored(parse_document(location.get(f"{name}/{ROOT}")), its)
        for name, its in original.listed.items()
    }
    root = Root(document, original.record).listing(own | find(location, own))
    return root.marked(False, None)


def relabel(lease: Lease, root: Root, old: Frame, new: Frame) -> None:
    """Carry the changes between two frames of one field into its store."""
    location = lease.location
    entries: dict[str, Document] = {}
    for key in new.keys() - {ROOT}:
        if (content := new[key]) == old.get(key):
            continue
        if key.endswith(ROOT) and not key.startswith(f"{OURS}/"):
            before, after = parse_document(old.get(key)), parse_document(content)
            changed = _attributes_changed(parse_document(location.get(key)), before, after)
            content = _encode(entries.setdefault(key.partition("/")[0], after | changed))
        lease.put(key, content)

    def relabelled(now: Root) -> Root:
        before, after = parse_document(old.get(ROOT)), parse_document(new[ROOT])
        document = now.document | _attributes_changed(now.document, before, after)
        changed = Root(document, now.record).marked(now.complete, now.statistics)
        listed = {name: entry for name, entry in entries.items() if name in now.listed}
        return changed.listing(listed) if listed else changed

    lease.edit_root(root.record, relabelled)


def _attributes_changed(now: Document, before: Document, after: Document) -> Document:
    """The attributes of `now`, with only what differs between the other two changed."""
    mine, old, new = (document.get("attributes", {}) for document in (now, before, after))
    kept = {name: value for name, value in mine.items() if name in new or name not in old}
    changed = {name: value for name, value in new.items() if name not in old or old[name] != value}
    return {"attributes": kept | changed if now else new}


def _as_begun(root: Root, original: Root) -> Root:
    """`root` without what runs have changed in it since the frame was saved."""
    return root.marked(False, None).of_version(original.record.version)


def _is_sound(document: Document, original: Document) -> bool:
    return _structure(document) == _structure(original) and not _is_flipped(document, original)


def _restored(document: Document, original: Document) -> Document:
    theirs = {} if _is_flipped(document, original) else document.get("attributes", {})
    return original | {"attributes": original.get("attributes", {}) | theirs}


def _structure(document: Document) -> Document:
    """All that decides how the values are read."""
    free = ("attributes", "consolidated_metadata")
    # Writers differ in whether they spell out this default.
    return {"storage_transformers": []} | {k: v for k, v in document.items() if k not in free}


def _is_flipped(document: Document, original: Document) -> bool:
    """Whether the attributes differ in a single bit, which is a disk's doing and not a user's."""
    one, other = (json.dumps(d.get("attributes", {})).encode() for d in (document, original))
    return len(one) == len(other) and (int.from_bytes(one) ^ int.from_bytes(other)).bit_count() == 1


def _encode(document: Document) -> bytes:
    return json.dumps(document, indent=2).encode()
