"""`dtac-adaptive`: a Bayesian team for any curve, in a changing world. See docs/dtac-adaptive.md.

- `amount_noise`: How much a task's amounts scatter, and what a few of them say of their mean.
- `amount_priors`: How a mean amount may depend on the coalition, and what other tasks say of that.
- `amounts`: What a success pays, for a task of unknown value.
- `belief`: What the team believes of one task, which may have changed.
- `changes`: Finds each task's last certain change in its whole record.
- `coalitions`: The coalitions that a team can form, each known by one number.
- `curves`: The posterior of a success curve that has not changed.
- `faulty`: What the policy adds to withstand members that are broken or lie.
- `hazard`: How likely a task is to change between two rounds.
- `information_value`: What one more trial is worth, for each task and size.
- `mixed_curves`: The posterior of a task's chances in a mixed team, if they have not changed.
- `mixed_knapsack`: The knapsack and the prices of a mixed team, with one dimension for each kind.
- `payoffs`: What each task would pay to each coalition.
- `policy`: One agent, which follows the schedule, keeps count and decides when to speak.
- `report_log`: Dated reports of trials, kept in counts that only grow.
- `reports`: Dated reports of trials, and the whole numbers that carry them.
- `resemblance`: How the tasks of one world resemble each other.
- `rules`: Rules on mixed coalitions, such as "two rovers and a drone".
- `schedule`: The team's plans from one sync on: the standing plan, with experiments where they pay.
- `settings`: The settings of `dtac-adaptive`.
- `shape_sorts`: The sorts of shape that a mixed team weighs.
- `shapes`: The ways in which a task's chance may depend on a mixed coalition.
- `shared_priors`: Each task's prior, in the light of the other tasks' reports.
- `stakes`: What the team would lose in each round by a wrong plan, under each alternative.
- `terms`: Terms: stretches of growing length, at whose ends agents make their routine reports.
- `unsent_trials`: An agent's unsent trials, and what the team loses while it does not know of them.
"""
