"""The x axis of a figure that runs along a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from tac_launch.studies.presenting.links import swept_by, with_unit
from tac_launch.studies.presenting.style import caption, plain_numbers
from tac_launch.studies.presenting.tables import Summary
from tac_launch.studies.request.plan import value_text
from tac_launch.studies.request.sweep import RUN_KEYS

_AXIS_NAMES = {
    "agents": "Agents",
    "agent_policy": "Other policy",
    "delay": "One-way delay",
    "graph": "Graph",
    "lag": "Lag (rounds)",
    "link": "Link",
    "rate": "Rate of the link",
    "heartbeat": "Heartbeat period (rounds)",
    "loss": "Deliveries lost",
    "n_max": "Failure budget (n_max)",
    "rounds": "Horizon (rounds)",
    "tau_max": "Threshold of the cooperative task (τ max)",
}


def sweep_axis(panel: Axes, summary: Summary, key: str, values: Sequence[Any]) -> Sequence[float]:
    """Lay out the x axis, and give each value's place on it."""
    swept = swept_by(summary, key)
    named = swept or (key if key not in RUN_KEYS else "")
    panel.set_xlabel(summary.get("labels", {}).get(key) or _AXIS_NAMES.get(named, caption(key)))
    if not all(type(value) in (int, float) and np.isfinite(float(value)) for value in values):
        labels = [caption(value_text(value), 18) for value in values]
        upright = len(values) * max(map(len, labels)) > 45
        panel.set_xticks(range(len(values)), labels, rotation=90 * upright)
        return range(len(values))
    least = min((value for value in values if value > 0), default=0)
    if least and min(values) >= 0 and max(values) >= 20 * least:
        if min(values):
            panel.set_xscale("log")
        else:
            panel.set_xscale("symlog", linthresh=least, linscale=0.5)
        panel.xaxis.set_minor_locator(NullLocator())
    if len(values) <= 8:
        panel.set_xticks(values)
    elif panel.get_xscale() == "linear":
        whole = all(type(value) is int for value in values)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10]))
    panel.xaxis.set_major_formatter(PercentFormatter(1) if key == "loss" else plain_numbers())
    if swept in ("delay", "rate"):
        panel.xaxis.set_major_formatter(lambda x, _: str(with_unit(swept, x)).replace(" ", "\n"))
    return values
