"""Finds a store's damaged objects, and puts them right."""

from dataclasses import dataclass, field

import numpy as np

from dgrf._version import __version__
from dgrf.core.errors import DgrfError
from dgrf.io.store import additions, leases, plan as plans, provenance
from dgrf.io.store.blocks import Marks, visit_blocks
from dgrf.io.store.comparing import differing
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.leases import Lease, LeaseLost
from dgrf.io.store.location import Location, StoreError
from dgrf.io.store.plan import Plan
from dgrf.io.store.record import (
    FRAME,
    ROOT,
    STATISTICS,
    Frame,
    Root,
    frame_of,
    load_frame,
    read_root,
    root_in,
    sizes,
)
from dgrf.io.store.statistics import MOMENTS
from dgrf.io.store.tasks import Objects
from dgrf.io.store.writing import require_field


@dataclass
class Findings:
    """`faults` are by key: missing, empty, truncated, corrupt, or different when computed again."""

    root: Root
    spare: Frame | None
    faults: dict[str, str] = field(default_factory=dict)
    unwritten: int = 0  # chunks that an unfinished store has yet to get
    read: int = 0
    recomputed: int = 0


def examine(location: Location, sample: int = 3, device: str = "auto") -> Findings:
    """Read every object, and compute a `sample` of each array's chunks again if the store can."""
    findings = _examine_frame(location)
    record = findings.root.record
    sound = _examine_blocks(location, findings)
    try:
        provenance.unpack(location, record.recipes)
    except StoreError:
        raise
    except DgrfError:
        findings.faults[provenance.INPUTS] = _fault(location.get(provenance.INPUTS), 0)
        return findings
    if sample and plans.is_self_contained(record):
        plan = plans.from_provenance(location, record, device)
        random = np.random.default_rng()  # so that each check looks at other chunks
        findings.recomputed, keys = differing(location, plan, sound, sample, random)
        findings.faults |= dict.fromkeys(keys, "different")
    return findings


def discard_faults(location: Location, findings: Findings, device: str = "auto") -> None:
    """Restore the small objects, and remove the bad chunks, so that a resume rewrites them."""
    record = findings.root.record
    compared = "different" in findings.faults.values() or record.version != __version__
    if compared:  # mending only a sample could leave a patchwork of two fields
        findings.faults = examine(location, sum(a.count for a in record.layouts), device).faults
    spare, faults = findings.spare or {}, findings.faults
    chunks = [key for key in faults if key not in (*spare, FRAME, provenance.INPUTS)]
    if any(faults[key] != "missing" for key in chunks):
        leases.require_removal(location)
    if chunks:  # or a run could mark the store complete while we remove from it
        leases.revoke_all(location)
    lease = Lease.unchecked(location, record)
    if ROOT in faults:

        def restored(content: bytes | None) -> bytes:
            if frame_of(location, record) is None or _is_vacated(content, location):
                raise LeaseLost(f"Another job has replaced {location}.")
            return additions.restored_root(location, content, findings.root).encode()

        location.update(ROOT, restored, lease)
    # Other damage came after the statistics were gathered, but other values may be in them.
    stale = "different" in faults.values()
    lease.edit_root(
        record,
        lambda now: now.marked(now.complete and not chunks, None if stale else now.statistics),
    )
    for key in faults.keys() & spare.keys() - {ROOT}:
        lease.put(key, additions.restored(spare, key, location.get(key)))
    for key in (MOMENTS, STATISTICS, *chunks) if chunks else ():
        lease.remove(key)
    if compared and plans.is_self_contained(record) and provenance.INPUTS not in faults:
        lease.edit_root(record, lambda now: now.of_version(__version__))
    if read_root(location).complete:
        lease.release()


def beyond_repair(findings: Findings) -> set[str]:
    """The damaged objects that only the job itself can restore."""
    return findings.faults.keys() & {FRAME, provenance.INPUTS}


def _examine_frame(location: Location) -> Findings:
    content = location.get(ROOT)
    if root := root_in(content, location):
        require_field(location, root)
    spare = load_frame(location)
    original = spare and Root.parse(spare[ROOT], location)
    if not (spare and original):
        return Findings(read_root(location), None, {FRAME: _fault(location.get(FRAME), 0)})
    faults = {}
    if root and additions.is_sound_root(root, original):
        original = root
    else:
        whole = bool(content and content.endswith(b"}"))
        faults[ROOT] = "corrupt" if whole else _fault(content, len(spare[ROOT]))
    for key in spare.keys() - {ROOT}:
        if not additions.is_sound(spare, key, content := location.get(key)):
            faults[key] = _fault(content, len(spare[key]))
    return Findings(original, spare, faults)


def _is_vacated(content: bytes | None, location: Location) -> bool:
    return bool((root := Root.parse(content, location)) and root.record.successor)


def _examine_blocks(location: Location, findings: Findings) -> Marks:
    """Returns which blocks are sound."""
    root, faults = findings.root, findings.faults
    sound: Marks = {}
    for layout in root.record.layouts:
        whole, exists = np.zeros((2, layout.count), bool)
        wanted = layout.object_bytes
        for number, size in sizes(location, layout):
            exists[number], whole[number] = True, size == wanted
            if size != wanted:
                faults[layout.key(layout.index(number))] = _fault_of_size(size, wanted)
        if root.complete:
            absent = (layout.key(layout.index(int(n))) for n in np.flatnonzero(~exists))
            faults |= dict.fromkeys(absent, "missing")
        else:
            findings.unwritten += int(np.count_nonzero(~exists))
        sound[layout.name] = whole

    def checked(layout: ArrayLayout, number: int, is_sound: bool) -> None:
        findings.read += 1
        if not is_sound:
            sound[layout.name][number] = False
            faults[layout.key(layout.index(number))] = "corrupt"

    readers = {a.name: Objects(location, a).is_sound for a in root.record.layouts}
    visit_blocks(Plan(root.record, {}), sound, readers, checked, compute=False)
    return sound


def _fault(content: bytes | None, wanted: int) -> str:
    return "missing" if content is None else _fault_of_size(len(content), wanted)


def _fault_of_size(size: int, wanted: int) -> str:
    return "empty" if not size else "truncated" if size < wanted else "corrupt"
