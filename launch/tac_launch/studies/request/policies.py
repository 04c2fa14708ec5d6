"""The policies of a study, and which of them is the baseline."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from tac_agents.common.arguments import plain
from tac_agents.common.errors import InputError, suggest
from tac_agents.common.plugins import name_for_others
from tac_agents.policies.base import Policy
from tac_agents.policies.variants import split_variant, variant_name
from tac_world.problem.spec import resolve_policy

MAX_POLICIES = 12

PolicySource = str | type[Policy] | Iterable[str | type[Policy]]


def read_policies(policies: PolicySource) -> dict[str, str | type[Policy]]:
    """Each class or plain name, by its name in the results."""
    policies = plain(policies)
    if isinstance(policies, str):
        policies = [word for word in policies.split(",") if word.strip()]
    if not isinstance(policies, Iterable) or isinstance(policies, bytes):
        policies = [policies]
    found: dict[str, str | type[Policy]] = {}
    for given in map(plain, islice(policies, MAX_POLICIES + 1)):
        if isinstance(given, str) and not (given := given.strip()):
            continue
        if isinstance(given, str):
            name, given = variant_name(given), split_variant(given)[0]
        name_for_others(given, Policy, "policies")
        if not isinstance(given, str):
            name = resolve_policy(given)[0]  # A built-in class goes by its short name.
        if name in found:
            raise InputError(f"policies: '{name}' is named twice. Name each policy once.")
        found[name] = given
    if not 1 <= len(found) <= MAX_POLICIES:
        raise InputError(f"policies: give from 1 to {MAX_POLICIES} names, such as dtac,ctac.")
    return found


def read_baseline(given: Any, policies: Iterable[str]) -> str | None:
    """Its name in the results. It must be one of the study's policies, and not the only one."""
    if (given := plain(given)) is None:
        return None
    name = variant_name(given) if isinstance(given, str) else resolve_policy(given)[0]
    names = list(dict.fromkeys(policies))
    if name not in names:
        raise InputError(
            f"baseline: '{name:.80}' is not among the study's policies. {suggest(name, names)}"
        )
    if len(names) < 2:
        raise InputError(f"baseline: the study has no policy but {name}. Give it another too.")
    return name
