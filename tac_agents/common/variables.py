"""Changing environment variables so that a job can have the user's own.

Our processes run with some variables changed, such as one thread for numpy. One more variable
records what each was at first, and is handed down from process to process.
"""

import json
import os
from collections.abc import Mapping

_ORIGINALS = "TAC_ORIGINAL_VARIABLES"


def variables_with(changes: Mapping[str, str | None]) -> dict[str, str]:
    """This process's variables, with these changes on record. None removes a variable."""
    originals = {name: os.environ.get(name) for name in changes} | _originals()
    originals.pop(_ORIGINALS, None)
    return _applied({**changes, _ORIGINALS: json.dumps(originals)})


def set_variables(changes: Mapping[str, str]) -> None:
    """The others are not written again: `setproctitle` needs them where the kernel put them."""
    changed = variables_with(changes)
    os.environ.update({name: changed[name] for name in (*changes, _ORIGINALS)})


def users_variables() -> dict[str, str]:
    """The variables as they were before any of our processes changed them."""
    return _applied({**_originals(), _ORIGINALS: None})


def _originals() -> dict[str, str | None]:
    originals: dict[str, str | None] = json.loads(os.environ.get(_ORIGINALS, "{}"))
    return originals


def _applied(changes: Mapping[str, str | None]) -> dict[str, str]:
    return {name: value for name, value in {**os.environ, **changes}.items() if value is not None}
