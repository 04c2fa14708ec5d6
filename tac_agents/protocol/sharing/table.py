"""One author's counts as of one of its broadcasts.

A table never changes, so the agents of a simulation can all hold the same one. Its columns are
arrays: a count takes 20 bytes, and the copy that each broadcast needs is one move of memory.
"""

from array import array
from bisect import bisect_left
from collections.abc import Sequence

from msgspec import Struct

_MOST_INSERTIONS = 256  # Each moves part of a column, so many would take quadratic time.


class EvidenceTable(Struct, frozen=True, gc=False):
    sequence: int
    keys: "array[int]"  # Ascending. The next two are in the same order.
    counts: "array[int]"
    learned_at: "array[int]"
    since: int
    """The sequence number of the table from which this one was made."""
    growth: tuple[int, ...]
    """What has changed since then: (key, old count, new count), repeated."""

    def after(self, sequence: int, entries: tuple[int, ...]) -> "EvidenceTable":
        """The table with the greater of each count."""
        keys, counts, learned_at = self.keys, self.counts, self.learned_at
        if not entries:
            return EvidenceTable(sequence, keys, counts, learned_at, self.sequence, ())
        if len(entries) > 2 * _MOST_INSERTIONS:
            return self._rebuilt(sequence, entries)
        counts, learned_at = counts[:], learned_at[:]
        growth: list[int] = []
        numbers = iter(entries)
        for key in numbers:
            count, place = next(numbers), bisect_left(keys, key)
            if place < len(keys) and keys[place] == key:
                if count > (old := counts[place]):
                    counts[place], learned_at[place] = count, sequence
                    growth += (key, old, count)
            elif count:
                keys = keys[:] if keys is self.keys else keys
                keys.insert(place, key)
                counts.insert(place, count)
                learned_at.insert(place, sequence)
                growth += (key, 0, count)
        return EvidenceTable(sequence, keys, counts, learned_at, self.sequence, tuple(growth))

    def counts_since(self, since: int) -> list[tuple[int, int]]:
        """(key, count) for what later broadcasts than number `since` changed, in key order."""
        if since == self.since:
            return sorted(dict(zip(self.growth[::3], self.growth[2::3], strict=True)).items())
        rows = zip(self.keys, self.counts, self.learned_at, strict=True)
        return [(key, count) for key, count, sequence in rows if sequence > since]

    def growth_from(self, earlier: "EvidenceTable") -> Sequence[int]:
        """Like `growth`, against any table from which this one descends."""
        if earlier.sequence == self.since:
            return self.growth
        old = dict(zip(earlier.keys, earlier.counts, strict=True))
        news = self.counts_since(earlier.sequence)
        return [n for key, count in news for n in (key, old.get(key, 0), count)]

    def _rebuilt(self, sequence: int, entries: tuple[int, ...]) -> "EvidenceTable":
        counts = dict(zip(self.keys, self.counts, strict=True))
        learned_at = dict(zip(self.keys, self.learned_at, strict=True))
        growth: list[int] = []
        for key, count in zip(entries[::2], entries[1::2], strict=True):
            if count > (old := counts.get(key, 0)):
                counts[key], learned_at[key] = count, sequence
                growth += (key, old, count)
        keys = sorted(counts)
        return EvidenceTable(
            sequence,
            array("i", keys),
            array("q", [counts[key] for key in keys]),
            array("q", [learned_at[key] for key in keys]),
            self.sequence,
            tuple(growth),
        )


EMPTY = EvidenceTable(0, array("i"), array("q"), array("q"), 0, ())
