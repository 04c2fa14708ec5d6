"""An agent that does real work.

It is two processes. The user's own runs the jobs, and its child, the sidecar, is the team's member.
So a job that holds the interpreter for an hour cannot make its agent seem dead.

- `job_process`: The agent's handle on the child that runs its jobs.
- `keeper`: The keeper: the runner's parent, which ends all that jobs started.
- `loop`: `join`: a user's own loop over an agent's jobs.
- `pipe`: What a loop over jobs and its sidecar tell each other, as lines of JSON.
- `run_pipe`: The sidecar's end of the pipe, which hides a service's runs from the worker.
- `runner`: The runner: imports the user's worker, and calls it for each job.
- `runner_messages`: What the job process tells its agent, as lines of JSON.
- `sidecar`: The child process that runs the agent, and passes its jobs to the user's loop.
- `supervision`: `--worker`: passes an agent's jobs to a process that it supervises.
"""
