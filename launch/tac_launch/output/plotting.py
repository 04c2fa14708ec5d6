"""matplotlib, used without a trace in the caller's own settings."""

import importlib
import os
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from tac_agents.common.errors import RunError

_LOCK = threading.RLock()
"""matplotlib's settings, fonts and text layout are shared by all threads."""
_NOT_STYLE = ("backend", "interactive", "toolbar", "timezone", "date.epoch", "webagg.", "tk.")


def import_matplotlib() -> None:
    """A notebook exports an MPLBACKEND that other environments lack, and the import would fail."""
    with _LOCK:
        if "matplotlib.font_manager" in sys.modules:
            return
        backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
        folder = os.environ.get("MPLCONFIGDIR")  # Where HOME is read-only, matplotlib sets it.
        try:
            matplotlib = importlib.import_module("matplotlib")
            importlib.import_module("matplotlib.font_manager")
        except OSError as error:
            raise RunError(
                f"cannot draw figures ({error}). Set MPLCONFIGDIR to a folder that you can write "
                "in."
            ) from error
        finally:
            os.environ.pop("MPLCONFIGDIR", None)
            kept = {"MPLBACKEND": backend, "MPLCONFIGDIR": folder}
            os.environ.update({name: value for name, value in kept.items() if value is not None})
        if backend:
            with suppress(ValueError):  # The caller's own plots still go where they were meant to.
                matplotlib.rcParams["backend"] = backend


@contextmanager
def figure_style(settings: Mapping[str, Any]) -> Iterator[None]:
    """matplotlib's defaults and then `settings`, for one thread at a time.

    `rc_context` would put every setting back, and so undo what the caller's other threads have
    set meanwhile. This takes back only the values that are still ours.
    """
    import_matplotlib()
    matplotlib: Any = sys.modules["matplotlib"]
    current, defaults = matplotlib.rcParams, matplotlib.rcParamsDefault
    with _LOCK, _missing_glyphs_ignored():
        style = {name: defaults[name] for name in defaults if not name.startswith(_NOT_STYLE)}
        style |= matplotlib.RcParams(settings)
        before = {name: current[name] for name in style if current[name] != style[name]}
        try:
            current.update({name: style[name] for name in before})
            yield
        finally:
            current.update(
                {name: old for name, old in before.items() if current[name] == style[name]}
            )


@contextmanager
def _missing_glyphs_ignored() -> Iterator[None]:
    """`catch_warnings` would likewise undo the filters that other threads add."""
    filters: Any = warnings.filters
    before = list(filters)
    warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
    ours = [each for each in filters[:1] if each not in before]
    try:
        yield
    finally:
        for each in ours:
            with suppress(ValueError):
                filters.remove(each)
