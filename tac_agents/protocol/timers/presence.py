"""What an agent knows of who is up, and the team that follows from it.

A fact about an agent only ever gives way to a greater one. So facts can be repeated and passed on
in any order, and agents that have the same facts have the same team, with no consensus protocol.
"""

from msgspec.structs import replace

from tac_agents.planning.graph import Graph
from tac_agents.wire.messages.timers import MAX_ABSENCES, Presence


class PresenceTable:
    def __init__(self, agent: int, graph: Graph) -> None:
        self._agent = agent
        self._graph = graph
        self.latest = [Presence(each, 0, False, 0, each) for each in range(len(graph.neighbours))]
        self.in_effect = self.latest.copy()
        self.coming: dict[int, int] = {}
        """By agent: the round in which its latest fact takes effect here."""

    def facts(self) -> tuple[Presence, ...]:
        """Those that differ from how the run began."""
        return tuple(fact for fact in self.latest if fact.round)

    def merge(self, fact: Presence, round: int, grace: int) -> bool:
        """Take a fact, if it is new. `round` is the latest that this agent has begun.

        A fact that comes too late takes effect as soon as it can. But one that calls a member down
        may be from the other side of a partition, and leaves it `grace` rounds to refute that.
        """
        agent = fact.agent
        if fact <= self.latest[agent]:
            return False
        self.latest[agent] = fact
        if fact.round > round and (fact.down or fact.returns):
            self.coming[agent] = fact.round
        elif fact.down and not self.in_effect[agent].down:
            self.coming[agent] = round + 1 + grace
        else:
            self.coming[agent] = round + 1
        return True

    def accusation(self, agent: int, since: int, round: int) -> Presence:
        """The fact that an agent is out from `round` on, and has done no work since `since`."""
        fact = self.latest[agent]
        absences = (*fact.absences, (min(since, round), round))[-MAX_ABSENCES:]
        return replace(fact, down=True, round=round, returns=False, absences=absences)

    def advance(self, round: int) -> list[tuple[Presence, bool]]:
        """Put due facts into effect. Gives those that change the plans, and if each is on time."""
        changes = []
        for agent, due in sorted(self.coming.items()):
            if due <= round:
                del self.coming[agent]
                before, fact = self.in_effect[agent], self.latest[agent]
                self.in_effect[agent] = fact
                if fact.returns or (before.down, before.absences) != (fact.down, fact.absences):
                    changes.append((fact, due == fact.round))
        return changes

    def team(self) -> tuple[int, ...]:
        """This agent, and all who are up and can be reached from it."""
        up = tuple(fact.agent for fact in self.in_effect if not fact.down)
        return tuple(sorted({self._agent, *self._graph.tree(self._agent, up)}))

    def live(self) -> tuple[int, ...]:
        """Those who are up, or about to be."""
        facts = zip(self.in_effect, self.latest, strict=True)
        return tuple(old.agent for old, new in facts if not (old.down and new.down))

    def void_rounds(self) -> tuple[tuple[int, int], ...]:
        return tuple(sorted({absence for fact in self.in_effect for absence in fact.absences}))
