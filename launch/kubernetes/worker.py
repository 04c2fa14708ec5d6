"""An example of work, to be replaced with yours: compressing a batch that may be too large for one.

The members of a coalition take equal shares of the batch, and none takes more than `MOST_BYTES`.
"""

import random
import zlib

from tac_agents import Job

MOST_BYTES = 100_000
BATCH_BYTES = {"small": 80_000, "medium": 180_000, "large": 380_000}


def work(job: Job) -> bool:
    size = -(-BATCH_BYTES[job.name] // len(job.team))
    if size > MOST_BYTES:
        return False
    share = random.Random(f"{job.round} {job.rank}").randbytes(size // 2).hex().encode()
    return zlib.decompress(zlib.compress(share)) == share
