"""The course of a run of any length, in bounded memory."""

from typing import NamedTuple

from tac_agents.wire.messages.telemetry import Progress

MAX_POINTS = 400


class Point(NamedTuple):
    """Each figure is a total so far, so dropping a point loses detail but never a count."""

    round: int
    regret: float | None
    reward: float
    syncs: dict[str, int]


class History:
    """Every n-th report, and the latest. Whenever it is full, n doubles."""

    def __init__(self) -> None:
        self._kept: list[Point] = []
        self._latest: Point | None = None
        self._stride = 1
        self._reports = 0

    def add(self, progress: Progress) -> None:
        point = Point(progress.rounds, progress.regret, progress.reward, progress.syncs)
        previous, self._latest = self._latest, point
        if previous is not None and previous.round == point.round:
            return
        while self._kept and self._kept[-1].round >= point.round:
            self._kept.pop()  # A resumed world may play some rounds again.
        if self._reports % self._stride == 0:
            self._kept.append(point)
        self._reports += 1
        if len(self._kept) >= MAX_POINTS:
            del self._kept[1::2]
            self._stride *= 2

    def points(self) -> list[Point]:
        if self._latest is None:
            return []
        kept = self._kept
        return [
            *(kept[:-1] if kept and kept[-1].round == self._latest.round else kept),
            self._latest,
        ]
