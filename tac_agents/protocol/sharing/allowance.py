"""Bounds what each peer may ask of an agent within one period."""

from tac_agents.wire.frames import MalformedError


class Allowance:
    """It needs member keys: without them, one peer could use up the allowance of another."""

    def __init__(self, most: int, what: str) -> None:
        self._most = most
        self._what = what
        self._period = 0
        self._used: dict[int, int] = {}

    def charge(self, agent: int, period: int, amount: int = 1) -> None:
        if period != self._period:
            self._period, self._used = period, {}
        used = self._used.get(agent, 0) + amount
        if used > self._most:
            raise MalformedError(f"agent {agent} sends more {self._what} than it can need to")
        self._used[agent] = used
