"""The form of the lines that a process writes to standard error."""

import json
import os
from datetime import UTC, datetime

FORMAT_VARIABLE = "TAC_ACTIVE_LOG_FORMAT"
"""Set by the commands that take --log-format, so that their child processes follow it."""
_LEVELS = ("error", "warning")


def log_line(text: str, prefix: str = "tac: ", level: str = "info") -> str:
    """`text` is printable. It may have several lines, and begin with `error: ` or `warning: `."""
    chosen = os.environ.get(FORMAT_VARIABLE)
    if chosen is None or (chosen == "text" and os.isatty(2)):
        return prefix + text
    time = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    if chosen == "text":
        return f"{time} {prefix}{text}"
    level = next((each for each in _LEVELS if text.startswith(f"{each}: ")), level)
    return json.dumps({"time": time, "level": level, "message": text.removeprefix(f"{level}: ")})
