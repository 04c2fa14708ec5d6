"""From beliefs to actions: the knapsack, the UCB planner and rank assignment."""
