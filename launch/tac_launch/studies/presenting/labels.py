"""The names under which figures and LaTeX tables show policies and axes."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from tac_agents.common.arguments import as_text
from tac_agents.common.errors import InputError, printable, suggest
from tac_launch.studies.presenting.tables import Summary, sweeps_of

MAX_LABEL_LENGTH = 60
_AXES = ("regret", "reward", "messages", "round")
_NAMES = {
    "independent": "Independent UCB",
    "dtac": "D-TAC",
    "ctac": "C-TAC",
    "dtac-plus": "D-TAC+",
    "dtac-adaptive": "Adaptive D-TAC",
    "coop-ucb": "Coop-UCB",
    "dducb": "DDUCB",
    "csb": "CSB",
    "oracle": "Oracle",
}


def printed_name(policy: str) -> str:
    """A policy as a paper would name it: D-TAC (heartbeat=10)."""
    name, *settings = policy.split("@")
    return _NAMES.get(name, name) + f" ({', '.join(settings)})" * bool(settings)


def label_keys(summaries: Iterable[Summary]) -> list[str]:
    """All that can be given a label: the policies, the swept keys and the axes."""
    keys = []
    for summary in summaries:
        keys += [entry["policy"] for entry in summary["policies"].values()]
        keys += [sweep["key"] for sweep in sweeps_of(summary)]
    return list(dict.fromkeys([*keys, *_AXES]))


def read_labels(given: Any, keys: Collection[str]) -> dict[str, str]:
    """From a mapping, or from the texts NAME=LABEL of `--label`."""
    if isinstance(given, list | tuple):
        given = dict(_split(as_text("labels", text), keys) for text in given)
    if not isinstance(given, Mapping | None):
        raise InputError("labels: give a mapping, such as {'dtac': 'Our method'}.")
    labels = {}
    for key, text in (given or {}).items():
        if key not in keys:
            raise InputError(
                f"label: this study has no policy, swept key or axis '{key!s:.80}'. "
                f"{suggest(str(key), keys)}"
            )
        labels[key] = printable(as_text(f"the label of {key}", text).strip())
        if not 0 < len(labels[key]) <= MAX_LABEL_LENGTH:
            raise InputError(f"label: give '{key}' a text of 1 to {MAX_LABEL_LENGTH} characters.")
    return labels


def labelled(summary: Summary, labels: Mapping[str, str]) -> dict[str, Any]:
    """A copy whose tables use these labels, and the printed names of the other policies."""
    policies = {e["policy"]: printed_name(e["policy"]) for e in summary["policies"].values()}
    return {**summary, "labels": {**policies, **labels}}


def _split(text: str, keys: Collection[str]) -> tuple[str, str]:
    """A name may itself hold an equals sign, so the longest one that fits is meant."""
    fitting = [key for key in keys if text.startswith(f"{key}=")]
    key = max(fitting, key=len, default=text.partition("=")[0])
    return key.strip(), text[len(key) + 1 :]
