"""The world of a team whose agents keep their own time: it gives the start, and records.

- `collecting`: Makes a run's journal anew from its agents' record files.
- `ending`: When a service's run is over, and how one is ended early.
- `stand_in_spec`: A run's scenario and options as bytes, for the stand-in of a worker.
- `store`: The world's copies of its agents' record files, from which the journal's rounds are made.
- `world`: The world's process under the agents' clock: admit the team, give the start, and record.
"""
