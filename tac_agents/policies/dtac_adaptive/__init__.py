"""`dtac-adaptive`: a Bayesian team for any curve, in a changing world. See docs/dtac-adaptive.md.

- `belief`: What the team believes of one task, which may have changed.
- `curves`: The posterior of a success curve that has not changed.
- `hazard`: How likely a task is to change between two rounds.
- `information_value`: What one more trial is worth, for each task and size.
- `policy`: One agent, which follows the schedule, keeps count and decides when to speak.
- `report_log`: Dated reports of trials, kept in counts that only grow.
- `schedule`: The team's plans from one sync on: the standing plan, with experiments where they pay.
- `settings`: The settings of `dtac-adaptive`.
- `unsent_trials`: An agent's unsent trials, and what the team loses while it does not know of them.
"""
