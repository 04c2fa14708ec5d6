"""DDUCB, by Martínez-Rubio, Kanade and Rebeschini, on each agent's own share of the reward."""

from math import ceil, fsum, inf, sqrt
from typing import Annotated

from msgspec import Meta

from tac_agents.common.portable import ln
from tac_agents.policies.base import Problem, Settings
from tac_agents.policies.baselines.spectrum import second_eigenvalue
from tac_agents.policies.baselines.sums import FEWEST_PULLS, NOTHING, Averaging, Sums, add


class DducbSettings(Settings, frozen=True):
    sigma: Annotated[float, Meta(ge=0, le=1000)] = 0.08
    """The authors' σ·sqrt(η / 2), in units of a task's value."""
    epsilon: Annotated[float, Meta(ge=1e-9, lt=1)] = 1 / 22
    """The error that may be left in sums that count as mixed."""


class Dducb(Averaging):
    """Stages of C = ⌈ln(2M / ε) / sqrt(2·ln(1 / |λ₂|))⌉ steps, each of which mixes the one before.

    It attempts the task with the greatest s/n + σ·sqrt(4·ln(all pulls) / (M·n)), by the sums that
    are fully mixed. Until a task has any, the agent's own pulls stand in. A letter holds only the
    tasks that were pulled in the stage that is being mixed.

    The authors' optional step, which adds each own pull to the mixed sums at once, is left out.
    """

    settings_type = DducbSettings

    def __init__(self, agent: int, problem: Problem, settings: DducbSettings) -> None:
        super().__init__(agent, problem, settings)
        self.eigenvalue = second_eigenvalue(self.graph, self.weight)
        self.stage_steps = 1
        if self.eigenvalue:
            needed = ln(2 * problem.agents / settings.epsilon) / sqrt(-2 * ln(self.eigenvalue))
            self.stage_steps = ceil(needed)
        # Chebyshev's acceleration: step r takes y(r + 1) = y(r − 1) + ω(r)·(P·y(r) − y(r − 1)).
        square, self._omegas = self.eigenvalue * self.eigenvalue, [1.0]
        for step in range(1, self.stage_steps):
            self._omegas.append(1 / (1 - square * self._omegas[-1] / (2 if step == 1 else 4)))
        self.mixed: Sums = {}
        self._own: Sums = {}
        self._fresh: Sums = {}
        self._mixing: Sums = {}
        self._earlier: Sums = {}
        self._offered: Sums = {}
        self._pull: Sums = {}  # P·y − y, as far as neighbours have been heard.
        self._open_step: int | None = None
        self._stage = -1

    def act(self, round: int) -> int:
        if self._open_step is not None and round // (self.problem.lag + 1) > self._open_step:
            self._finish_step()
        agents, values = len(self.graph), self.problem.values
        all_pulls = agents * fsum([pulls for pulls, _ in self.mixed.values()])
        width = self.settings.sigma * sqrt(4 * ln(max(all_pulls, len(values))) / agents)
        best, choice = -inf, 0
        for task, value in enumerate(values):
            pulls, rewards = self.mixed.get(task, NOTHING)
            if pulls < FEWEST_PULLS:
                if task not in self._own:
                    return task
                pulls, rewards = (total / agents for total in self._own[task])
            if (index := value * (rewards / pulls + width / sqrt(pulls))) > best:
                best, choice = index, task
        return choice

    def earn(self, task: int, reward: float) -> None:
        add(self._own, task, 1, reward)
        add(self._fresh, task, 1, reward)

    def offer(self, step: int) -> bytes:
        self._finish_step()
        if step // self.stage_steps != self._stage:
            self._finish_stage()  # Still open only if this agent has missed its end.
            self._stage = step // self.stage_steps
            self._mixing = self._earlier = self._fresh
            self._fresh = {}
        self._open_step = step
        letter, self._offered = self.write(self._mixing.items())
        return letter

    def take(self, step: int, sender: int, sums: Sums) -> None:
        if step != self._open_step or sums == self._offered:
            return
        for task in self._offered | sums:
            (pulls, rewards), own = sums.get(task, NOTHING), self._offered.get(task, NOTHING)
            add(self._pull, task, self.weight * (pulls - own[0]), self.weight * (rewards - own[1]))

    def _finish_step(self) -> None:
        """No letter of the open step can come any more. Doing this twice changes nothing."""
        if self._open_step is None:
            return
        place, self._open_step = self._open_step % self.stage_steps, None
        omega, following = self._omegas[place], {}
        for task in self._mixing | self._pull:
            now, pull = self._mixing.get(task, NOTHING), self._pull.get(task, NOTHING)
            pulls, rewards = self._earlier.get(task, NOTHING)
            following[task] = (
                pulls + omega * (now[0] + pull[0] - pulls),
                rewards + omega * (now[1] + pull[1] - rewards),
            )
        self._earlier, self._mixing, self._pull = self._mixing, following, {}
        if place == self.stage_steps - 1:
            self._finish_stage()

    def _finish_stage(self) -> None:
        for task, (pulls, rewards) in self._mixing.items():
            if 0 < pulls < inf:  # Lost letters can make the acceleration overshoot.
                add(self.mixed, task, pulls, rewards)
        self._mixing = {}
