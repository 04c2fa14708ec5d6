"""The oracle: plays the optimum, which the launcher hands to this policy alone."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence

from tac_agents.common.errors import InputError
from tac_agents.planning.assignment import IDLE, Plan, assign_by_rank
from tac_agents.policies.base import Policy, Problem, Settings


class Oracle(Policy):
    def __init__(
        self, agent: int, problem: Problem, settings: Settings, optima: Mapping[int, Sequence[Plan]]
    ) -> None:
        """`optima[t][n]` is the best plan for a team of n agents from round t on.

        Where agents differ, a plan lists the team's tasks by rank. It may then name a task twice,
        and may have `IDLE` in any place.
        """
        super().__init__(agent, problem, settings)
        if not all(_fit(plans, problem) for plans in optima.values()):
            raise InputError("policy: the world gave the oracle no plans that fit this run.")
        self._optima = optima
        self._firsts = [*sorted(optima), problem.rounds + 1]

    def commit(self, round: int, limit: int) -> list[tuple[int, int]]:
        following = bisect_right(self._firsts, round, hi=len(self._optima))
        plan = self._optima[self._firsts[following - 1]][len(self.team)]
        rounds = min(limit, self._firsts[following] - round)
        return [(assign_by_rank(plan, self.team)[self.agent], rounds)]


def _fit(plans: Sequence[Plan], problem: Problem) -> bool:
    return len(plans) == problem.agents + 1 and all(
        all(IDLE <= task < len(problem.values) and size >= 1 for task, size in plan)
        and sum(size for _, size in plan) <= team_size
        for team_size, plan in enumerate(plans)
    )
