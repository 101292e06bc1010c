"""CUDA's streams for the stand-in. Work is done at once, but counts as queued until it is awaited.

Two streams are unordered, except that the default stream is ordered with every blocking one.
"""

import threading
from dataclasses import dataclass, field


class RaceError(Exception):
    """On a GPU, the result would depend on which of two streams came first."""


class Stream:
    def __init__(self, streams, ptr, blocking=True):
        self.streams, self.ptr, self.blocking, self.waits = streams, ptr, blocking, 0

    def __enter__(self):
        self.streams.stack().append(self)
        return self

    def __exit__(self, *error):
        self.streams.stack().pop()

    def synchronize(self):
        self.waits += 1

    def is_ordered_with(self, other):
        return self is other or (self.blocking and other.blocking and not (self.ptr and other.ptr))


class Streams:
    def __init__(self):
        self.made, self._own = [Stream(self, 0)], threading.local()

    def new(self, non_blocking=False):
        self.made.append(stream := Stream(self, len(self.made) + 100, not non_blocking))
        return stream

    def stack(self):
        return vars(self._own).setdefault("stack", self.made[:1])

    def current(self):
        return self.stack()[-1]


@dataclass
class Allocation:
    """For each stream that has read or written it, how often that stream had been awaited then."""

    home: Stream
    reads: dict = field(default_factory=dict)
    writes: dict = field(default_factory=dict)

    def use(self, stream, write):
        if self.rivals(stream, write):
            raise RaceError("Another stream's queued work uses this array.")
        (self.writes if write else self.reads)[stream] = stream.waits

    def rivals(self, stream, write=True):
        """The streams whose queued work would race with `stream`'s use of this memory."""
        uses = [*self.writes.copy().items(), *(self.reads.copy().items() if write else ())]
        return [s for s, waits in uses if waits == s.waits and not s.is_ordered_with(stream)]
