"""A policy of your own: plan with optimism, and talk each time your experience has doubled.

Run it from the folder above this one: tac run --policy examples.doubling:Doubling
"""

from math import sqrt

from tac_agents import Outcome, Policy, Settings, Sync, assign_by_rank, solve_knapsack


class DoublingSettings(Settings, frozen=True):
    patience: int = 8  # Failures before a larger coalition is tried. Change it with --set.


class Doubling(Policy):
    settings_type = DoublingSettings
    causes = ("start", "doubled")
    answers_calls = True  # When one agent speaks, all do.
    doubled = False

    def key(self, task: int, size: int) -> int:
        """The evidence key of a coalition's trials. Its successes are at the next one."""
        return 2 * (task * self.problem.agents + size - 1)

    def scheduled_sync(self, round: int) -> str | None:
        return "start" if round == 1 else None

    def called_sync(self, round: int) -> str | None:
        return "doubled" if self.doubled else None

    def fuse(self, sync: Sync) -> None:
        # Only the team's evidence goes into the plan, so every agent makes the same one.
        sizes, hopes = zip(*map(self.appraise, range(len(self.problem.values))), strict=True)
        chosen = solve_knapsack(sizes, hopes, len(self.team))
        self.places = assign_by_rank([(task, sizes[task]) for task in chosen], self.team)
        self.doubled = False

    def appraise(self, task: int) -> tuple[int, float]:
        """The least size that may work, and a hopeful guess at what it earns."""
        for size in range(1, self.problem.agents + 1):
            # Each member counts the same execution, hence the division.
            trials, wins = (self.evidence.total(self.key(task, size) + n) / size for n in (0, 1))
            if wins or trials < self.settings.patience:
                chance = min(1, (wins + 1 + sqrt(trials)) / (trials + 1))
                return size, chance * self.problem.values[task]
        return self.problem.agents + 1, 0

    def act(self, round: int) -> int:
        return self.places[self.agent]

    def observe(self, outcome: Outcome) -> None:
        key = self.key(outcome.task, outcome.size)
        self.evidence.add(key, outcome.rounds)
        self.evidence.add(key + 1, outcome.successes)
        trials = self.evidence.own(key)
        self.doubled = trials >= self.settings.patience and trials.bit_count() == 1
