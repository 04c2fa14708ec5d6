"""`dtac-adaptive`: a Bayesian team for any curve, in a changing world. See docs/dtac-adaptive.md.

The `policy` keeps its unsent trials as `news`, and the team's in a `report_log`. From a task's reports
comes a `belief`: a mixture of `curves` over the time of its last change, which the `hazard` makes
more or less likely. The `schedule` picks experiments by the `stakes` in those beliefs.
"""
