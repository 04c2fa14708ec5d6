"""Plays a run in one process, over a network in memory.

- `batched_delivery`: Delivers a sync in M steps instead of M².
- `conformance`: `check_policy`, which tests that a policy keeps the rules.
- `direct`: A shorter way through a run for policies that decide in every round.
- `faults`: The seeded fault simulation.
- `interrupt`: Lets Ctrl-C interrupt a policy that is in a long computation.
- `link_predictor`: What a simulated run would cost on a link, in virtual time.
- `play`: Playing a whole run in this process.
- `replaying`: Rebuilding a run's summary from its journal.
- `simulator`: A whole team in this process, with a run folder like that of real processes.
- `stand_in`: A child process that draws an agent's outcomes, in place of a worker.
- `team`: The world's barrier and a team, joined by a network in memory that never fails.
- `timed_predictor`: What a team on its own timers would cost on a link.
- `timed_team`: A team whose agents keep their own time, over a network in memory that never fails.
"""
