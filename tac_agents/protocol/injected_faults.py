"""Faults that `--agent-policy` gives to one agent. It still follows the team's protocol."""

from msgspec.structs import replace

from tac_agents.policies.base import Outcome, Policy
from tac_agents.protocol.checks import commitment


class InjectedFault:
    def perceive(self, outcome: Outcome) -> Outcome:
        """What the member makes of its outcome, and so tells its team."""
        return outcome

    def act(self, round: int, team: tuple[int, ...], runs: tuple[int, ...]) -> tuple[int, ...]:
        """What the member does, where the team's policy has it do `runs`."""
        return runs


class FalsifiesOutcomes(InjectedFault):
    def __init__(self, claims_success: bool) -> None:
        self._claims_success = claims_success

    def perceive(self, outcome: Outcome) -> Outcome:
        return replace(outcome, bits=self._claims_success * ((1 << outcome.rounds) - 1))


class IgnoresPlan(InjectedFault):
    """It takes part in syncs, but a policy that never talks chooses its tasks."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def perceive(self, outcome: Outcome) -> Outcome:
        self._policy.observe(outcome)
        return outcome

    def act(self, round: int, team: tuple[int, ...], runs: tuple[int, ...]) -> tuple[int, ...]:
        self._policy.team = team
        return commitment(self._policy, round, 1)
