"""Independent UCB: every agent for itself, with no messages."""

from math import inf, sqrt

from tac_agents.policies.base import Outcome, Policy, Problem, Settings
from tac_agents.portable import derive, draw, ln


class Independent(Policy):
    """UCB1 on the agent's own shares: the task with the greatest mean + v·sqrt(2 ln t / N)."""

    def __init__(self, agent: int, problem: Problem, settings: Settings) -> None:
        super().__init__(agent, problem, settings)
        tasks = len(problem.values)
        self._ties = derive(problem.seed, "ties", agent)
        self._earned = [0.0] * tasks
        self._tries = [0] * tasks
        self._arms = [(inf, 0.0)] * tasks  # (mean share, v / sqrt(N))

    def act(self, round: int) -> int:
        optimism = sqrt(2 * ln(round))
        indices = [mean + radius * optimism for mean, radius in self._arms]
        best = max(indices)
        if indices.count(best) == 1:
            return indices.index(best)
        tied = [task for task, index in enumerate(indices) if index == best]
        return tied[draw(self._ties, round) % len(tied)]

    def observe(self, outcome: Outcome) -> None:
        task = outcome.task
        value = self.problem.values[task]
        self._tries[task] = tries = self._tries[task] + 1
        if outcome.bits:
            self._earned[task] += value / outcome.size
        self._arms[task] = (self._earned[task] / tries, value / sqrt(tries))
