"""The interface of a policy that one coordinator plays for the whole team."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Any, ClassVar

from tac_agents.planning.assignment import Plan
from tac_agents.policies.base import Bounds, PastTrials, Problem, Settings


class CentralPolicy(ABC):
    """The agents only follow orders, so they have no policy. With lag, reports wait here."""

    settings_type: ClassVar[type[Settings]]

    def __init__(self, problem: Problem, settings: Any) -> None:
        self._lag = problem.lag
        self._late: deque[tuple[int, int, int, int]] = deque()

    def report(self, round: int, task: int, size: int, success: int) -> None:
        """What became of one task's execution in `round`."""
        if self._lag:
            self._late.append((round + 1 + self._lag, task, size, success))
        else:
            self.observe(task, size, success)

    def order(self, round: int, team_size: int) -> Plan:
        while self._late and self._late[0][0] <= round:
            self.observe(*self._late.popleft()[1:])
        return self.plan(round, team_size)

    @abstractmethod
    def warm_start(self, trials: PastTrials) -> None: ...

    @abstractmethod
    def plan(self, round: int, team_size: int) -> Plan: ...

    @abstractmethod
    def observe(self, task: int, size: int, success: int) -> None: ...

    @abstractmethod
    def thresholds(self) -> Sequence[Bounds]: ...

    @abstractmethod
    def believed_chances(self) -> Sequence[Sequence[float]]: ...
