"""The world's side of the round protocol, as a pure state machine.

- `action_poll`: Collects every agent's actions for one round.
- `attempts`: From a stretch to each agent's jobs, and from the agents' results back to attempts.
- `barrier`: The round barrier, as a pure state machine.
- `commitments`: Joins the agents' separate answers into one stretch of rounds.
- `outcomes`: Where the outcomes of a stretch come from.
- `worker_outcomes`: The outcomes of a run whose agents do the work.
"""
