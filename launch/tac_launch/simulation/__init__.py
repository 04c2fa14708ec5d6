"""Runs in one process: the pure cores of the world and the agents, over a network in memory.

`play` takes a `team` through a run, and the `simulator` adds a run folder. `direct` and the
`chorus` are shorter ways to the same result, and `interruptible` lets a signal in. A `predictor`
predicts the cost on a link. `faults` is a team whose network and agents fail, on which
`conformance` tries a user's policy. `replaying` goes through a stored run again.
"""
