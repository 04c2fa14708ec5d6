"""The outcomes of a stretch: how they are drawn, checked and told to each agent."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import repeat

from tac_agents.common.limits import MAX_AMOUNT
from tac_agents.planning.assignment import IDLE
from tac_agents.wire.outcomes import pack_amounts
from tac_world.problem.spec import RunSpec
from tac_world.problem.truth import Truth
from tac_world.results.accounting.records import Played
from tac_world.results.accounting.score import Allocation, Amounts, Score

DrawnPiece = tuple[int, tuple[int, ...], list[int]]
"""A number of rounds, each agent's task, and each coalition's success bits."""


def amounts_of(played: Played) -> Iterator[Amounts]:
    """Those of each piece. They are empty if the scenario has no task of unknown value."""
    return iter(played.amounts or repeat((), len(played.pieces)))


class StretchOutcomes:
    def __init__(self, spec: RunSpec, truth: Truth | None, score: Score) -> None:
        scenario = spec.scenario
        self._truth = truth
        self._allocation_of = score.allocation_of
        self._unknown = frozenset(scenario.unknown_values)
        self._alike = not (scenario.kinds or scenario.broken)
        self._names_members = bool(scenario.kinds or spec.options.settings.get("faulty"))

    def draw(
        self, round: int, pieces: Sequence[tuple[int, tuple[int, ...]]], succeeded: Collection[int]
    ) -> tuple[list[DrawnPiece], tuple[Amounts, ...]]:
        """Where the truth is unknown, `succeeded` has the tasks that did, with any amounts."""
        drawn, amounts = [], []
        for rounds, assignment in pieces:
            allocation = self._allocation_of(assignment)
            if self._truth is None:
                bits = [int(task in succeeded) for task, _ in allocation.coalitions]
            else:
                bits = self._bits(self._truth, allocation, round, rounds)
            if self._unknown:
                amounts.append(self._amounts(allocation, round, bits, succeeded))
            drawn.append((rounds, assignment, bits))
            round += rounds
        return drawn, tuple(amounts)

    def could_be(self, played: Played) -> int | None:
        """None if these outcomes could be the run's, or else the first round that could not."""
        round, pieces = played.round, played.pieces
        if len(played.amounts) != (len(pieces) if self._unknown else 0):
            return round
        for (rounds, assignment, bits), amounts in zip(pieces, amounts_of(played), strict=True):
            if self._truth is not None:
                drawn, paid = self.draw(round, [(rounds, assignment)], ())
                fits = bits == drawn[0][2] and (not paid or amounts == paid[0])
            else:
                fits = self._is_possible(self._allocation_of(assignment), rounds, bits, amounts)
            if not fits:
                return round
            round += rounds
        return None

    def seen_by(self, agents: Sequence[int], played: Played | None) -> list[tuple[int, ...]]:
        """What each of these agents, and nobody else, saw. `wire.outcomes` has the format."""
        seen: list[list[int]] = [[] for _ in agents]
        unfinished = set(played.unfinished) if played and played.unfinished else None
        for piece, (rounds, assignment, bits) in enumerate(played.pieces) if played else ():
            allocation = self._allocation_of(assignment)
            places = allocation.places
            if unfinished:  # Nothing is to be learned from those.
                places = [(IDLE, 0, 0) if (piece, p[0]) in unfinished else p for p in places]
            paid = played and self._unknown and list(map(pack_amounts, played.amounts[piece]))
            for index, agent in enumerate(agents):
                task, size, position = places[agent]
                if size and self._names_members:
                    members = allocation.members[position][1]
                    seen[index] += (task, rounds, -size, bits[position], *members)
                else:
                    seen[index] += (task, rounds, size, bits[position] if size else 0)
                if paid and size:
                    seen[index] += paid[position]
        return list(map(tuple, seen))

    def _bits(self, truth: Truth, allocation: Allocation, round: int, rounds: int) -> list[int]:
        if self._alike:
            return [truth.successes(k, size, round, rounds) for k, size in allocation.coalitions]
        return [truth.outcomes(k, members, round, rounds) for k, members in allocation.members]

    def _amounts(
        self, allocation: Allocation, round: int, bits: list[int], succeeded: Collection[int]
    ) -> Amounts:
        amounts: list[tuple[float, ...]] = []
        for (task, members), word in zip(allocation.members, bits, strict=True):
            if not word or task not in self._unknown:
                amounts.append(())
            elif self._truth is None:
                assert isinstance(succeeded, Mapping)
                amounts.append((succeeded[task],))
            else:
                rounds = [round + n for n in range(word.bit_length()) if word >> n & 1]
                amounts.append(tuple([self._truth.amount(task, members, each) for each in rounds]))
        return tuple(amounts)

    def _is_possible(
        self, allocation: Allocation, rounds: int, bits: list[int], amounts: Amounts
    ) -> bool:
        if len(bits) != len(allocation.coalitions) or any(word >> rounds for word in bits):
            return False
        if not self._unknown:
            return True
        pairs = zip(allocation.coalitions, bits, strict=True)
        counts = [word.bit_count() if task in self._unknown else 0 for (task, _), word in pairs]
        return counts == list(map(len, amounts)) and all(
            0 < amount <= MAX_AMOUNT for each in amounts for amount in each
        )
