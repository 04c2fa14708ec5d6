"""`--agent-policy`: the agents that have another policy than their team."""

from collections.abc import Mapping
from typing import Any

from tac_agents.common.arguments import plain
from tac_agents.common.errors import InputError
from tac_agents.policies.base import Policy
from tac_agents.policies.variants import variant_name

AgentPolicies = str | list[str] | Mapping[int, str | type[Policy]]


def read_agent_policies(given: Any) -> dict[int, Any]:
    """From `"2=NAME"`, several such texts, or `{2: NAME or class}`. In ID order.

    A name may carry settings for that agent alone, as in `"2=dtac@heartbeat=10"`.
    """
    given = plain(given)
    if isinstance(given, str):
        given = [] if given.strip().lower() in ("", "none") else [given]
    if isinstance(given, list | tuple):
        pairs = [_split(each) for each in given]
    elif isinstance(given, Mapping | None):
        pairs = list((given or {}).items())
    else:
        raise InputError("agent_policy: give a mapping, such as {2: 'false-successes'}.")
    found: dict[int, Any] = {}
    for agent, policy in pairs:
        if type(agent) is not int or agent < 0:
            raise InputError(f"--agent-policy: {agent!r:.40} is no agent's ID. Count from 0.")
        if agent in found:
            raise InputError(f"--agent-policy: agent {agent} is named twice. Give it one policy.")
        found[agent] = variant_name(policy) if isinstance(policy, str) else policy
    return dict(sorted(found.items()))


def _split(text: object) -> tuple[int, str]:
    agent, _, name = (part.strip() for part in str(text).partition("="))
    if not (name and agent.isdecimal() and len(agent) < 10):
        raise InputError(
            f"--agent-policy: '{text!s:.80}' is not ID=POLICY. Write, say, 2=false-successes."
        )
    return int(agent), name
