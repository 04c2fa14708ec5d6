"""What `dtac-adaptive` adds with `faulty` above 0, to withstand members that are broken or lie.

- `audit`: Finds the thresholds that one useless member could have made seem too high.
- `bench`: What a benched member is still worth, and when to try it again.
- `benching_rule`: When to bench an intermittent member and when to try it again.
- `checks`: Who sits where, and the trials that test a member.
- `claims`: Reports that name their author and their coalition's members.
- `diagnosis`: Tells broken members from changed tasks.
- `intermittent_schedule`: Gives an intermittent member work only while it is up.
- `luck`: How many failures in a row are more than bad luck.
- `suspicion`: The stretches in which a member's coalitions did worse than others.
- `sweep`: Looks for a task that still works, when every task seems to have stopped.
- `trust`: Finds the members whose reports cannot be believed.
- `unsent_updates`: The unsent trials with an intermittent member.
- `uptime`: When an intermittent member has worked, and when it has not.
- `watch`: One agent's view of its team's faults.
- `witness`: An agent's own outcomes, against which it checks its leaders' reports.
"""
