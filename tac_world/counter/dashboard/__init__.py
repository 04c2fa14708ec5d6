"""The live page, `/metrics` and `/healthz`, served by the counter. See docs/dashboard.md.

The counter's thread only stores a snapshot. Adding it up and encoding it happens on the thread of
whoever asks, so a run that nobody watches pays next to nothing.

- `history`: The course of a run of any length, in bounded memory.
- `metrics`: `/metrics`: the run as Prometheus series.
- `server`: A read-only HTTP server on which a slow client can cost only itself.
- `shared_view`: What the counter's thread hands to the server's threads.
- `site`: The dashboard's address, its routes, and its life beside the counter.
- `state`: `/state.json`: all that the page shows.
"""

from tac_world.counter.dashboard.site import Dashboard

__all__ = ["Dashboard"]
