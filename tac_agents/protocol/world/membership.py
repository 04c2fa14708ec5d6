"""Membership as the world announces it: the team in a `Turn`, and the absent in a `Notice`."""

from tac_agents.protocol.parts import Membership
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.rounds import Notice, Turn


class WorldMembership(Membership):
    def __init__(self, agent: int, agents: int) -> None:
        super().__init__(agents)
        self._agent = agent
        self._agents = agents

    def take_turn(self, turn: Turn) -> None:
        if turn.team is not None:
            members = turn.team.members
            if self._agent not in members or list(members) != sorted(set(members)):
                raise MalformedError("a team without this agent, or out of order")
            if members[-1] >= self._agents:
                raise MalformedError("a team with an unknown agent")
            self.team = turn.team
        self.absent = ()

    def take_notice(self, notice: Notice) -> None:
        self.absent = notice.absent
