"""TAC-MAB as a PettingZoo `ParallelEnv`, for training with MARL libraries.

Outcomes come from the same `Truth` as a run's, so an episode with seed n meets the luck of
`tac run --seed n`, and its regret can be set beside any policy's.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.errors import InputError, RunError
from tac_agents.common.limits import MAX_SEED
from tac_agents.planning.assignment import IDLE
from tac_world.problem.scenario import Scenario, whole_number
from tac_world.problem.stage import coalitions_in
from tac_world.problem.truth import Truth

try:
    from gymnasium.spaces import Box, Discrete
    from pettingzoo import ParallelEnv  # type: ignore[import-untyped]
except ImportError as error:
    raise ImportError(
        "the PettingZoo environment needs an extra. Install it with: "
        "pip install 'tac-mab[pettingzoo]'"
    ) from error

Observation = NDArray[np.float32]
Infos = dict[str, dict[str, Any]]


class TacEnv(ParallelEnv[str, Observation, int]):  # type: ignore[misc]
    """With K tasks, actions 0 to K − 1 attempt a task, and action K idles.

    An observation has K + 3 numbers about the agent's own last round: its action, one-hot; its
    coalition's size over the team's; and 1 if the coalition succeeded. All are 0 after `reset`.
    With kinds, two more numbers for each kind come before the last two: the agent's own kind,
    one-hot, which `reset` gives too; and the share of each kind that was in its coalition.

    The reward is the agent's share of what the task paid, less the agent's own cost. The episode is
    truncated at the last round.
    """

    metadata = {"name": "tac_mab_v0", "render_modes": []}  # noqa: RUF012 (the base declares it so)
    render_mode = None

    def __init__(self, scenario: Scenario, seed: int) -> None:
        # No ledger: vectorizing wrappers pickle an environment, and a running hash cannot be.
        self._scenario = scenario
        self._idle = len(scenario.tasks)
        self._kinds = list(scenario.kinds or ())
        self._width = self._idle + 3 + 2 * len(self._kinds)
        self._begin(seed)
        self._next_seed = seed
        self.possible_agents = [f"agent_{agent}" for agent in range(scenario.agents)]
        self.agents: list[str] = []
        self.observation_spaces = {
            name: Box(0, 1, (self._width,), np.float32) for name in self.possible_agents
        }
        self.action_spaces = {name: Discrete(self._idle + 1) for name in self.possible_agents}

    @property
    def regret(self) -> float:
        """The episode's regret so far. It rests on the hidden truth: keep it from the learners."""
        return float(self._regret)

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], Infos]:
        """Start an episode. Without a seed, it gets the one after the last episode's."""
        seed = self._next_seed if seed is None else whole_number("seed", seed, 0, MAX_SEED)
        self._begin(seed)
        self._next_seed = seed + 1
        self.agents = list(self.possible_agents)
        observations = {name: self._blank(agent) for agent, name in enumerate(self.agents)}
        return observations, {name: {} for name in self.agents}

    def step(
        self, actions: Mapping[str, int]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        names, truth = self.agents, self._truth
        if not names:
            raise RunError("no episode is under way. Call reset first.")
        scenario, chosen = (
            self._scenario,
            [self._checked(name, actions.get(name)) for name in names],
        )
        coalitions = coalitions_in(IDLE if task == self._idle else task for task in chosen)
        self._round += 1
        stage = truth.stage(self._round)
        self._regret += stage.best_mean() - stage.mean(stage.cells(coalitions.items()))
        observations = {name: self._blank(agent) for agent, name in enumerate(names)}
        rewards = dict.fromkeys(names, 0.0)
        for name, task in zip(names, chosen, strict=True):
            observations[name][task] = 1
        for task, members in coalitions.items():
            paid = truth.paid(task, members, self._round)
            shares = np.divide(scenario.counts(members), scenario.kind_sizes)[: len(self._kinds)]
            seen = [*shares, len(members) / len(names), paid > 0]
            for agent in members:
                observations[names[agent]][-len(seen) :] = seen
                cost = scenario.kind_costs[scenario.counts([agent]).index(1)]
                rewards[names[agent]] = paid / len(members) - cost
        over = self._round == self._scenario.rounds
        if over:
            self.agents = []
        terminations, truncations = dict.fromkeys(names, False), dict.fromkeys(names, over)
        return observations, rewards, terminations, truncations, {name: {} for name in names}

    def _begin(self, seed: int) -> None:
        self._truth = Truth(self._scenario, seed)
        self._round = 0
        self._regret = Fraction()

    def _blank(self, agent: int) -> Observation:
        observation = np.zeros(self._width, np.float32)
        if self._kinds:
            observation[self._idle + 1 + self._scenario.counts([agent]).index(1)] = 1
        return observation

    def _checked(self, name: str, action: int | None) -> int:
        if action is None or not self.action_spaces[name].contains(action):
            raise InputError(
                f"actions: {name} has {action!r}. Give a task from 0 to {self._idle - 1}, "
                f"or {self._idle} to idle."
            )
        return int(action)
