"""The world's process.

- `closing`: After the rounds, collects the final reports and the counter's tally.
- `config`: How a world's process meets its user, and its service if it has one.
- `connections`: The world's end of every connection.
- `environment_thread`: Runs a user's `Environment` on a thread of its own.
- `fault_log`: Tells the world's user of each fault, once.
- `progress`: The world's side of the counter: progress as the run goes, and the tally at its end.
- `recall`: Gives the journal's trials to a resumed run's team, if none of its members has them.
- `recovery`: Resuming a run: bringing the journal and the agents that stayed up to the same round.
- `service`: `tac serve`: a series of ordinary runs, each warm-started from the one before.
- `service_run`: What a service adds to a run on the world's clock.
- `startup`: Before the rounds: wait until the whole team has joined and every link is up.
- `timers`: The world of a team whose agents keep their own time: it gives the start, and records.
- `world`: The world's process: gather the team, play the rounds, and write the summary.
"""
