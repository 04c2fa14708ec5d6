"""The world's process.

- `closing`: After the rounds, collects the final reports and the counter's tally.
- `connections`: The world's end of every connection.
- `environment_thread`: Runs a user's `Environment` on a thread of its own.
- `progress`: The world's side of the counter: progress as the run goes, and the tally at its end.
- `recovery`: Resuming a run: bringing the journal and the agents that stayed up to the same round.
- `startup`: Before the rounds: wait until the whole team has joined and every link is up.
- `timers`: The world of a team whose agents keep their own time: it gives the start, and records.
- `world`: The world's process: gather the team, play the rounds, and write the summary.
"""
