"""A team as real processes on this machine.

- `capacity`: Refusing at once a team that this machine cannot hold.
- `forking`: Starts a child as a copy of the launcher, which saves its imports.
- `launch`: The choices of how a local team is started, as opposed to what it plays.
- `launcher_link`: A team process's connection to its launcher.
- `processes`: The processes of a local team.
- `resources`: What this machine allows us: in a container or a cluster's job, far less than it has.
- `resuming`: Taking up a stored run: it goes on as it began, whatever the command line now says.
- `signals`: Ctrl-C and SIGTERM, put off until results are safe.
- `supervisor`: A whole team as processes on this machine.
- `worker_main`: The start of the process that runs the jobs of a `--worker`.
"""
