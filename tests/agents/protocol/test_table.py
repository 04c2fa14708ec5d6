"""An author's table against a plain dictionary."""

from random import Random

from tac_agents.common.limits import MAX_EVIDENCE_KEYS
from tac_agents.protocol.sharing.table import EMPTY


def test_tables_keep_the_greatest_counts_and_when_they_came_and_never_change(monkeypatch):
    monkeypatch.setattr("tac_agents.protocol.sharing.table._MOST_INSERTIONS", 3)
    random = Random(0)
    keys = [*range(12), MAX_EVIDENCE_KEYS - 1]
    for _ in range(30):
        history = [(EMPTY, {})]
        for _ in range(8):
            table, model = history[-1]
            sequence, model = table.sequence + random.randint(1, 2), dict(model)
            # In any order, and with keys that come twice, as a foreign agent may send them.
            pairs = [
                (random.choice(keys), random.choice((*range(9), 2**62)))
                for _ in range(random.randint(0, 6))
            ]
            for key, count in pairs:
                if count > model.get(key, (0, 0))[0]:
                    model[key] = (count, sequence)
            history.append((table.after(sequence, sum(pairs, ())), model))
        for position, (table, model) in enumerate(history):
            for earlier, old in history[:position]:
                since = earlier.sequence
                news = sorted((key, n) for key, (n, at) in model.items() if at > since)
                assert table.counts_since(since) == news
                counts = {key: count for key, (count, _) in old.items()}
                growth = iter(table.growth_from(earlier))
                for key, before, after in zip(growth, growth, growth, strict=True):
                    assert counts.get(key, 0) == before < after
                    counts[key] = after
                assert counts == {key: count for key, (count, _) in model.items()}
