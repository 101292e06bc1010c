"""The only place that builds a field's Dask graph. It knows nothing of what a block computes."""

from dgrf.lazy.arrays import (
    Batches,
    Source,
    as_lazy,
    assemble,
    gather,
    lazy_range,
    per_batch,
    provenance_of,
    with_meta,
    with_provenance,
)
from dgrf.lazy.chunks import Chunks, choose_chunks
from dgrf.lazy.resources import Resources, format_bytes, resources

__all__ = [
    "Batches",
    "Chunks",
    "Resources",
    "Source",
    "as_lazy",
    "assemble",
    "choose_chunks",
    "format_bytes",
    "gather",
    "lazy_range",
    "per_batch",
    "provenance_of",
    "resources",
    "with_meta",
    "with_provenance",
]
