"""The state of a run, as a pure function of its journal's records.

- `communication`: Syncs by cause, their latency, and the paper's two cost models.
- `jobs`: The accounts of jobs, in a run whose agents do the work.
- `ledger`: The state of a run, as a function of its records.
- `records`: The records of a run's journal.
- `regret`: Regret, exact however the world changes, and when the team followed each change.
- `score`: Reward, regret and the trace digest, kept so that they do not depend on lookahead.
"""
