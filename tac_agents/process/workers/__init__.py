"""An agent that does real work is two processes, joined by a `pipe`.

The user's process runs the `loop` over jobs, by hand or as a `worker`. Its child, the `sidecar`, is
the team's member. So a job that holds the interpreter for an hour cannot make its agent seem dead.
"""
