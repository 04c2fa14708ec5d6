"""The oracle: plays the optimum, which the launcher hands to this policy alone."""

from tac_agents.planning.assignment import Plan, assign_by_rank
from tac_agents.policies.base import Policy, Problem, Settings


class Oracle(Policy):
    def __init__(
        self, agent: int, problem: Problem, settings: Settings, optima: tuple[Plan, ...]
    ) -> None:
        """`optima[n]` is the best plan for a team of n agents."""
        super().__init__(agent, problem, settings)
        self._optima = optima

    def commit(self, round: int, limit: int) -> list[tuple[int, int]]:
        plan = self._optima[len(self.team)]
        return [(assign_by_rank(plan, self.team)[self.agent], limit)]
