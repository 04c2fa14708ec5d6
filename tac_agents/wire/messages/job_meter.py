"""Counts an agent's jobs and their durations, for the metrics."""

from bisect import bisect_left
from typing import TypeVar

from tac_agents.wire.messages.jobs import JOB_BUCKET_SECONDS, JobEnd, TaskJobs

Key = TypeVar("Key")


class JobMeter:
    """Unlike a socket meter, it starts anew with each reading, and the counter adds them up."""

    def __init__(self) -> None:
        self._tasks: dict[int, TaskJobs] = {}

    def add(self, task: int, end: JobEnd, seconds: float) -> None:
        seconds = max(seconds, 0.0)
        job = TaskJobs(task, {end: 1}, {bisect_left(JOB_BUCKET_SECONDS, seconds): 1}, seconds)
        self._tasks[task] = add_jobs(self._tasks.get(task), job)

    def take(self) -> tuple[TaskJobs, ...]:
        tasks, self._tasks = self._tasks, {}
        return tuple(tasks.values())


def add_jobs(earlier: TaskJobs | None, later: TaskJobs) -> TaskJobs:
    if earlier is None:
        return later
    ends, buckets = _sum(earlier.ends, later.ends), _sum(earlier.buckets, later.buckets)
    return TaskJobs(later.task, ends, buckets, earlier.seconds + later.seconds)


def _sum(first: dict[Key, int], second: dict[Key, int]) -> dict[Key, int]:
    return first | {key: first.get(key, 0) + count for key, count in second.items()}
