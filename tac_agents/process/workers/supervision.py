"""`--worker`: passes an agent's jobs to a process that it supervises.

None of the user's code runs here. The job process is started once and reused, and is replaced when
it dies or a job outlasts its time.
"""

import select
from collections.abc import Callable
from types import TracebackType
from typing import Self

from tac_agents.common.children import describe_exit
from tac_agents.common.errors import InputError, RunError, printable
from tac_agents.common.lifetime import TICK_SECONDS, ProcessClock, Stop
from tac_agents.process.workers.job_process import JobProcess
from tac_agents.process.workers.loop import Agent, Job, SeatLostError
from tac_agents.process.workers.runner_messages import Exited, Imported, ImportFailed, JobDone

IMPORT_SECONDS = 3_600.0
EXIT_SECONDS = 30.0
"""For the exit hooks of the user's code."""
STOP_SECONDS = 2.0
"""For a job that has been interrupted, and for the exit hooks when the agent is told to stop."""
_QUIET_IMPORT_SECONDS = 10.0

Log = Callable[[str, str], None]
"""Given an identity and a text, it logs the text unless it has logged that identity before."""


class SupervisedWorker:
    """It can serve several agents, one after the other, with the same process."""

    def __init__(self, name: str, entry: str, stop: Stop, log: Log) -> None:
        """`entry` is the module whose `main` the job process runs."""
        self._name = name
        self._entry = entry
        self._stop = stop
        self._log = log
        self._process: JobProcess | None = None
        self._busy = False

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        self._retire()

    def start(self, give_up: Callable[[], bool] = bool) -> bool:
        """Have the worker imported. False if a stop or `give_up` came first."""
        self._process, clock = JobProcess(self._entry, self._name), ProcessClock()
        module = self._name.partition(":")[0]
        while not (self._stop or give_up()) and clock.advance() < IMPORT_SECONDS:
            message = self._process.receive(TICK_SECONDS)
            if type(message) is Imported:
                return True
            if type(message) is ImportFailed:
                raise InputError(message.reason)
            if type(message) is Exited:
                raise InputError(
                    f"--worker: the process that was importing '{module}' "
                    f"{describe_exit(message.status)}. Try: python -c 'import {module}'"
                )
            if clock.now > _QUIET_IMPORT_SECONDS:
                self._log("import", f"waiting up to {IMPORT_SECONDS:g} s for '{module}' to import")
        self._kill()
        if clock.now >= IMPORT_SECONDS:
            raise InputError(
                f"--worker: '{module}' has not been imported in {IMPORT_SECONDS:g} s. Look for a "
                "loop there."
            )
        return False

    def serve(self, agent: Agent) -> None:
        """Do the agent's jobs until its run is over, or a stop is requested."""
        for job in agent:
            if self._process is not None and type(end := self._process.receive()) is Exited:
                text = f"the worker's process {describe_exit(end.status)} between two jobs"
                self._log(text, text)
                self._replace(agent)
            if self._process is not None and not (self._stop or _is_withdrawn(agent, job)):
                self._do(agent, job, self._process)
            job._reported = True
            if self._stop:
                return  # The agent leaves first, and `__exit__` ends a job that still runs.
            if agent._over:
                continue  # The iterator says how the run ended.
            if self._busy and not (job._withdrawn and job._withdrawn.timed_out):
                self._retire()
            if self._busy or self._process is None:
                self._replace(agent)

    def _do(self, agent: Agent, job: Job, process: JobProcess) -> None:
        process.send(job._offer)
        self._busy = True
        either = select.poll()
        for channel in (process.channel, agent._pipe.channel):
            either.register(channel.socket, select.POLLIN)
        while not (self._stop or _is_withdrawn(agent, job)):
            either.poll(TICK_SECONDS * 1_000)
            message = process.receive()
            if type(message) is JobDone:
                self._busy = False
                if failure := message.failure:
                    title = f"the job '{job.name}' raised in round {job.round:,}:"
                    self._log(failure.identity, f"{printable(title)}\n{failure.traceback}")
                job._settle(message.result)
                if message.last:
                    self._retire()
                return
            if type(message) is Exited:
                job._fail(f"the worker's process {describe_exit(message.status)}")
                self._kill()
                return
            agent._listen(0)

    def _replace(self, agent: Agent) -> None:
        def is_over() -> bool:
            agent._listen(0)
            return agent._over is not None

        self._kill()
        try:
            if not (self._stop or is_over()):
                self.start(is_over)
        except (InputError, RunError) as error:
            reason = f"cannot restart its worker: {error}"
            agent._leave(reason)
            raise SeatLostError(f"this agent {reason}") from error

    def _retire(self) -> None:
        """Let the process exit normally, so that its buffers are flushed and its hooks run."""
        if (process := self._process) is None:
            return
        if self._busy:
            process.interrupt()
        process.channel.hang_up()
        clock = ProcessClock()
        while type(message := process.receive(TICK_SECONDS)) is not Exited:
            self._busy = self._busy and type(message) is not JobDone
            limit = STOP_SECONDS if self._busy or self._stop else EXIT_SECONDS
            if clock.advance() > limit:
                self._log("exit", f"the worker's process has not exited in {limit:g} s; ending it")
                break
        self._kill()

    def _kill(self) -> None:
        if self._process is not None:
            self._process.end()
        self._process, self._busy = None, False


def _is_withdrawn(agent: Agent, job: Job) -> bool:
    return job._withdrawn is not None or agent._over is not None
