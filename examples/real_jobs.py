"""A world whose outcomes come from real work: packing this machine's files to fit on drives.

Each task is a backup of some of Python's own source files. Each agent in the coalition brings one
small drive. The backup succeeds if every file, once compressed, fits whole on one of the drives.
Nobody sets a threshold or a probability: they follow from how well the files really compress.

    tac run examples/real_jobs.toml --environment examples.real_jobs:Backups
"""

import sysconfig
import zlib
from collections.abc import Mapping
from pathlib import Path

from tac_launch import Environment, Scenario

DRIVE_BYTES = 4_000
BYTES_PER_FILE = 4_000
FILES_PER_BACKUP = (2, 4, 7, 10, 30)  # One for each task of real_jobs.toml.


class Backups(Environment):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        super().__init__(scenario, seed)
        sources = sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))
        self.files = [path for path in sources if path.stat().st_size >= BYTES_PER_FILE]

    def attempt(self, round: int, coalitions: Mapping[int, tuple[int, ...]]) -> list[int]:
        return [task for task, agents in coalitions.items() if self.back_up(round, task, agents)]

    def back_up(self, round: int, task: int, agents: tuple[int, ...]) -> bool:
        free = [DRIVE_BYTES] * len(agents)
        first = self.seed + round * FILES_PER_BACKUP[task]
        for index in range(first, first + FILES_PER_BACKUP[task]):
            with self.files[index % len(self.files)].open("rb") as file:
                packed = zlib.compress(file.read(BYTES_PER_FILE))
            emptiest = free.index(max(free))
            free[emptiest] -= len(packed)
            if free[emptiest] < 0:
                return False
        return True
