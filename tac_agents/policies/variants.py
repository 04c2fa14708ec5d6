"""A policy's name with settings of its own, as in dtac@heartbeat=10."""

from tac_agents.common.errors import InputError


def split_variant(text: str) -> tuple[str, dict[str, str]]:
    """The policy's name, and its settings as typed. Keys are read as `--set` reads them."""
    name, *pairs = (part.strip() for part in text.split("@"))
    settings: dict[str, str] = {}
    for pair in pairs:
        key, _, value = (part.strip() for part in pair.partition("="))
        key = key.lower().replace("-", "_")
        if not (name and key and value):
            raise InputError(
                f"policy: '{text:.80}' is not POLICY@KEY=VALUE. Write, say, dtac@heartbeat=10, or "
                "dtac@heartbeat=10@n_max=20 for two settings."
            )
        if key in settings:
            raise InputError(f"policy: '{text:.80}' sets '{key:.40}' twice. Give it one value.")
        settings[key] = value
    return name, settings


def variant_name(text: str) -> str:
    """The spelling under which results show it."""
    name, settings = split_variant(text)
    return name + "".join(f"@{key}={value}" for key, value in settings.items())
