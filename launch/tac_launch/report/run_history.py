"""How a run went over its rounds: one pass over its journal, in bounded memory."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from tac_launch.report.charts import Points
from tac_world.results.accounting.records import Played
from tac_world.results.recording import stored_run
from tac_world.results.summary import Summary, summarize

_MAX_BINS = 1_024
_BINS_PER_SAMPLE = 4


@dataclass(frozen=True)
class RunHistory:
    summary: Summary
    """As the journal has it."""
    curve: Points
    """Regret so far, or reward where the truth is unknown."""
    syncs: dict[str, Points]
    """For each cause, the syncs in each short span of rounds that has any."""


def read_run_history(folder: Path) -> RunHistory:
    width = 1  # Of a bin, in rounds. It doubles as the run turns out to be longer.
    samples: dict[int, float] = {}
    with stored_run(folder) as stored:
        ledger, sample_at = stored.ledger, 0
        score, causes = ledger.score, ledger.spec.options.causes
        bins: list[Counter[int]] = [Counter() for _ in causes]

        def sample() -> None:
            regret = score.regret()
            samples[score.rounds] = score.reward() if regret is None else regret

        for record in stored.records():
            if type(record) is not Played:
                continue
            while score.rounds > width * _MAX_BINS:
                width *= 2
                bins = [_merge_pairs(counts) for counts in bins]
                samples = dict(list(samples.items())[::2])
            if record.sync is not None:
                bins[record.sync.cause][(record.round - 1) // width] += 1
            if score.rounds >= sample_at:
                sample()
                sample_at = score.rounds + (width * _BINS_PER_SAMPLE if width > 1 else 1)
        sample()
    return RunHistory(
        summarize(ledger, stored.header.mode),
        # The score's own points fall inside long stretches too, but a short start has few of them.
        sorted((dict(score.curve()) | samples).items()),
        {
            cause: [(index * width + 1, count) for index, count in sorted(counts.items())]
            for cause, counts in zip(causes, bins, strict=True)
        },
    )


def _merge_pairs(counts: Counter[int]) -> Counter[int]:
    merged: Counter[int] = Counter()
    for index, count in counts.items():
        merged[index // 2] += count
    return merged
