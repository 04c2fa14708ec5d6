"""What `dtac-plus` and `dtac-adaptive` share: all agents derive one schedule, and follow it.

- `allocation`: The knapsack in which each task may take any number of agents.
- `arithmetic`: Array arithmetic that gives the same bits on every machine.
- `prices`: What agents cost: the reward that the other tasks lose if one task takes c of them.
- `scheduled_policy`: An agent that follows a schedule which its whole team derives.
"""
