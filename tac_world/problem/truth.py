"""The hidden truth of a scenario, and what each attempt pays under it."""

from bisect import bisect_right
from collections.abc import Iterator

from tac_agents.common.errors import InputError
from tac_agents.common.limits import MAX_AMOUNT, MAX_ROUNDS
from tac_world.problem.draws import Draws
from tac_world.problem.scenario import Scenario
from tac_world.problem.stage import Members, Stage
from tac_world.problem.task import chance, describe_task, mean_payment, missing_field

__all__ = ["Stage", "Truth", "chance", "known_truth", "require_truth"]

_MAX_COALITIONS_KEPT = 4_096


def require_truth(scenario: Scenario) -> None:
    """Name the first task whose outcomes cannot be drawn."""
    for number, task in enumerate(scenario.tasks, 1):
        if key := missing_field(task):
            other = "a payoff" if key == "value" else "chances"
            raise InputError(
                f"{describe_task(number, task.name)}: '{key}' is missing. Add it or {other}, or "
                "let your own code decide outcomes with --environment or --worker."
            )


def known_truth(scenario: Scenario) -> list[tuple[int, float]]:
    """Each task's first threshold and probability, for what makes sense only with steps."""
    require_truth(scenario)
    steps = []
    for number, task in enumerate(scenario.tasks, 1):
        if task.threshold is None or task.probability is None or task.needs or task.strength:
            has = "needs" if task.needs else "strengths" if task.strength else "chances"
            raise InputError(
                f"{describe_task(number, task.name)}: it has {has}, and this needs a threshold. "
                "Use a scenario of steps."
            )
        steps.append((task.threshold, task.probability))
    return steps


class Truth:
    """A scenario and a seed decide the outcome of every attempt that could be made."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        require_truth(scenario)
        self._scenario = scenario
        self._draws = Draws(seed)
        self._versions = [([1], [task]) for task in scenario.tasks]  # (first rounds, tasks)
        by_name = {task.name: index for index, task in enumerate(scenario.tasks)}
        for change in scenario.changes:
            firsts, versions = self._versions[by_name[change.task]]
            firsts.append(change.round)
            versions.append(change.applied_to(versions[-1]))
        moments = [change.round for change in scenario.changes]
        moments += [round for each in scenario.broken for round in (each.round, each.until or 1)]
        self._firsts = sorted({1, MAX_ROUNDS + 2, *moments})
        self._stage = self._earlier_stage = self._make_stage(1)
        self._terms: dict[tuple[int, int, Members], tuple[float, float]] = {}

    def stage(self, round: int) -> Stage:
        """The last two are kept, since a stretch of rounds is drawn first and scored afterwards."""
        if not self._stage.first <= round < self._stage.end:
            other, self._earlier_stage = self._earlier_stage, self._stage
            self._stage = other if other.first <= round < other.end else self._make_stage(round)
        return self._stage

    def stages(self, round: int, rounds: int) -> Iterator[tuple[Stage, int]]:
        """The stages of these rounds, each with its number of them."""
        end = round + rounds
        while round < end:
            stage = self.stage(round)
            yield stage, min(stage.end, end) - round
            round = stage.end

    def paid(self, task: int, members: tuple[int, ...], round: int) -> float:
        """What the attempt of these agents paid in this round, before costs. 0 if it failed."""
        return self.amount(task, members, round) if self.outcomes(task, members, round, 1) else 0.0

    def amount(self, task: int, members: tuple[int, ...], round: int) -> float:
        """What that attempt pays if it succeeds."""
        stage = self.stage(round)
        factor = self._draws.factor(task, stage.tasks[task].spread or 0.0, round)
        return min(self._chance_and_payment(stage, task, members)[1] * factor, MAX_AMOUNT)

    def outcomes(self, task: int, members: tuple[int, ...], round: int, rounds: int) -> int:
        """Which of up to `MAX_OUTCOME_ROUNDS` rounds from `round` on pay, as bits."""
        bits = done = 0
        while done < rounds:
            stage = self.stage(round + done)
            count = min(rounds - done, stage.end - round - done)
            probability = self._chance_and_payment(stage, task, members)[0]
            bits |= self._draws.successes(task, probability, round + done, count) << done
            done += count
        return bits

    def successes(self, task: int, size: int, round: int, rounds: int) -> int:
        """As `outcomes`, but quicker, for a team whose agents are alike and never broken."""
        firsts, versions = self._versions[task]
        version = bisect_right(firsts, round)
        if version < len(firsts) and (head := firsts[version] - round) < rounds:
            tail = self.successes(task, size, round + head, rounds - head)
            return self.successes(task, size, round, head) | tail << head
        return self._draws.successes(task, chance(versions[version - 1], size), round, rounds)

    def _chance_and_payment(
        self, stage: Stage, task: int, members: tuple[int, ...]
    ) -> tuple[float, float]:
        key = stage.first, task, members
        if key not in self._terms:
            if len(self._terms) >= _MAX_COALITIONS_KEPT:
                self._terms.clear()
            working = stage.working(members)
            payment = mean_payment(stage.tasks[task], sum(working))
            self._terms[key] = stage.chance(task, working), payment
        return self._terms[key]

    def _make_stage(self, round: int) -> Stage:
        tasks = [each[bisect_right(firsts, round) - 1] for firsts, each in self._versions]
        broken = {
            each.agent: each.effect
            for each in self._scenario.broken
            if each.round <= round < (each.until or MAX_ROUNDS + 2)
        }
        index = bisect_right(self._firsts, round)
        return Stage(self._scenario, tasks, broken, *self._firsts[index - 1 : index + 1])
