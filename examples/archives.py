"""Real workers of two kinds that report amounts: machines that compress batches of files.

Each task is a batch of data, taken from Python's own source files. The coalition shares it out by
the memory of its members, and each compresses its share. A job fails if that share does not fit in
memory, or does not get smaller. Otherwise it reports the kilobytes that it has saved. A server
holds more than a laptop and compresses better, but costs more.

    tac run examples/archives.toml --worker examples.archives:compress --policy dtac-adaptive
"""

import sysconfig
import zlib
from functools import cache
from pathlib import Path
from random import Random

from tac_agents import Job

MEMORY_BYTES = {"laptop": 4_000, "server": 12_000}
LEVELS = {"laptop": 1, "server": 9}
BATCH_BYTES = {"notes": 2_000, "mail": 7_000, "reports": 26_000, "photos": 3_000, "library": 90_000}


def compress(job: Job) -> float:
    kind, data = job.kinds[job.rank], batch(job.name, job.round)
    memories = [MEMORY_BYTES[each] for each in job.kinds]
    start, end = (len(data) * sum(memories[:n]) // sum(memories) for n in (job.rank, job.rank + 1))
    if end - start > MEMORY_BYTES[kind]:
        return 0
    saved = end - start - len(zlib.compress(data[start:end], LEVELS[kind]))
    return max(saved, 0) / 1_000


def batch(name: str, round: int) -> bytes:
    """Every member gets the same data. Photos are like random bytes, which do not compress."""
    random = Random(f"{name} {round}")
    size = int(BATCH_BYTES[name] * random.uniform(0.8, 1.2))
    if name == "photos":
        return random.randbytes(size)
    start = random.randrange(len(sources()) - size)
    return sources()[start : start + size]


@cache
def sources() -> bytes:
    files = sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))[:40]
    return b"".join(path.read_bytes() for path in files)
