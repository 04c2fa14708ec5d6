"""`tac bench`: speed and memory, always beside a bare pyzmq loop from the same run.

- `bare_loop`: The baseline: a bare pyzmq loop of one ROUTER and five DEALERs.
- `command`: Times a whole `tac` command, beside interpreters that only start.
- `suite`: The cases of `tac bench`.
- `timed_run`: Measures the time or the memory of one run as real processes.
"""
