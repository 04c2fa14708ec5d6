"""The live page, `/metrics` and `/healthz`, served by the counter. See docs/dashboard.md.

The counter's thread only puts a snapshot on a `SharedView`. Adding it up and encoding it happens on the
thread of whoever asks, so a run that nobody watches pays next to nothing.
"""

from tac_world.counter.dashboard.site import Dashboard

__all__ = ["Dashboard"]
