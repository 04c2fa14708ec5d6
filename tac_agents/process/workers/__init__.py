"""An agent that does real work.

It is two processes. The user's own runs the jobs, and its child, the sidecar, is the team's member.
So a job that holds the interpreter for an hour cannot make its agent seem dead.

- `loop`: `join`: a user's own loop over an agent's jobs.
- `pipe`: What a loop over jobs and its sidecar tell each other, as lines of JSON.
- `sidecar`: The child process that runs the agent, and passes its jobs to the user's loop.
"""
