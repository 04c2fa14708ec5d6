"""One agent's copy of every author's evidence table."""

from dataclasses import dataclass, field

from tac_agents.limits import MAX_EVIDENCE_KEYS
from tac_agents.policies.evidence import Evidence, fuse_count
from tac_agents.wire.codec import MalformedError
from tac_agents.wire.messages import Update


@dataclass(slots=True)
class _Table:
    sequence: int = 0
    counts: dict[int, int] = field(default_factory=dict)
    learned_at: dict[int, int] = field(default_factory=dict)  # key → sequence


class Replica:
    """Merges counts as they arrive, and shows them to the policy only when a sync ends."""

    def __init__(self, evidence: Evidence, key_limit: int) -> None:
        self._evidence = evidence
        self._key_limit = key_limit
        self._tables: dict[int, _Table] = {}
        self._unsettled: dict[tuple[int, int], int] = {}  # (author, key) → the settled count
        self._advances = 0
        self.digest = 0
        """32 bits over the settled counts, whatever the order in which they came."""

    def check(self, entries: tuple[int, ...]) -> None:
        if len(entries) % 2 or (entries and max(entries[::2]) >= self._key_limit):
            raise MalformedError("evidence that this policy does not keep")

    def merge(self, author: int, since: int, sequence: int, entries: tuple[int, ...]) -> bool:
        """Take the greater of each count. False if an earlier broadcast is still missing."""
        table = self._tables.get(author)
        if table is None:
            table = self._tables[author] = _Table()
        counts = table.counts
        for index in range(0, len(entries), 2):
            key, count = entries[index], entries[index + 1]
            old = counts.get(key, 0)
            if count > old:
                counts[key], table.learned_at[key] = count, sequence
                self._unsettled.setdefault((author, key), old)
        if since > table.sequence:
            self._advances += sequence - since
            return False
        if sequence > table.sequence:
            self._advances += sequence - table.sequence
            table.sequence = sequence
        return True

    def settle(self) -> tuple[list[int], int]:
        """Show the merged counts to the policy. Gives the changed keys, and how many broadcasts."""
        digest, changed = self.digest, set()
        for (author, key), old in self._unsettled.items():
            new = self._tables[author].counts[key]
            fuse_count(self._evidence, key, old, new)
            changed.add(key)
            # Linear in each count, so the sum does not depend on the steps by which it grew.
            cell = (author * MAX_EVIDENCE_KEYS + key + 1) * 0x9E3779B97F4A7C15
            digest += (new - old) * (cell * cell >> 48 | 1)
        self.digest = digest & 0xFFFFFFFF
        self._unsettled.clear()
        advances, self._advances = self._advances, 0
        return sorted(changed), advances

    def versions(self) -> dict[int, int]:
        return {author: table.sequence for author, table in sorted(self._tables.items())}

    def updates_for(self, versions: dict[int, int]) -> tuple[tuple[Update, ...], bool]:
        """What a peer at `versions` lacks, and whether more remains than fits in one frame."""
        updates: list[Update] = []
        size = 0
        for author, table in sorted(self._tables.items()):
            since = versions.get(author, 0)
            keys = [key for key, sequence in table.learned_at.items() if sequence > since]
            if since >= table.sequence and not keys:
                continue
            if size >= MAX_EVIDENCE_KEYS:
                return tuple(updates), True
            entries = tuple([n for key in sorted(keys) for n in (key, table.counts[key])])
            updates.append(Update(author, since, table.sequence, entries))
            size += len(keys)
        return tuple(updates), False
