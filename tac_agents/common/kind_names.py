"""What may name a kind of agent."""

import re

from tac_agents.common.arguments import plain
from tac_agents.common.errors import InputError

KIND_NAME = re.compile(r"[^\W\d_][\w -]{0,39}(?<! )")
KIND_NAME_RULE = "Start with a letter, and use at most 40 letters, digits, spaces, - and _."


def checked_kind(field: str, given: object) -> str:
    """The kind of place that an agent asks for. Empty if it takes any."""
    if (kind := plain(given)) is None or kind == "":
        return ""
    if not isinstance(kind, str) or not KIND_NAME.fullmatch(kind):
        raise InputError(f"{field}: {given!r:.40} cannot name a kind. {KIND_NAME_RULE}")
    return kind
