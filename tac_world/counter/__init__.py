"""The counter: it tallies real messages beside the paper's cost models, off the data path.

- `dashboard`: The live page, `/metrics` and `/healthz`, served by the counter.
- `service`: The counter's process.
- `tally`: From each process's socket meter to the run's traffic, and the checks between them.
"""
