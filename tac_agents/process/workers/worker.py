"""`--worker`: the loop over jobs around one function, which is interrupted when its job is over."""

import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any

from tac_agents.common.errors import InputError, describe_exception
from tac_agents.common.lifetime import TICK_SECONDS, Stop
from tac_agents.common.plugins import load
from tac_agents.process.workers.loop import Agent, Job
from tac_agents.protocol.checks import place_of

Function = Callable[[Job], Any]
CLEAN_UP_SECONDS = 1.0
"""A function that has been interrupted is left alone for this long."""


class _Interrupted(BaseException):
    """Like KeyboardInterrupt, it passes a function's `except Exception`."""


def load_worker(name: str) -> Function:
    function: Function = load(name, "--worker", "function")
    if not callable(function):
        module, _, inner = name.partition(":")
        raise InputError(f"--worker: '{module}' has no function named '{inner}'.")
    return function


class Worker:
    """For the main thread, which alone takes signals."""

    def __init__(self, agent: Agent, function: Function, stop: Stop) -> None:
        self._agent = agent
        self._function = function
        self._stop = stop
        self._job: Job | None = None  # While the function runs.
        self._interrupted = False
        self._done = threading.Event()

    def serve(self) -> None:
        signal.signal(signal.SIGUSR2, self._look_up)
        watcher = threading.Thread(target=self._watch, daemon=True)
        watcher.start()
        try:
            for job in self._agent:
                with suppress(_Interrupted):
                    self._do(job)
                self._job, job._reported = None, True
        finally:
            self._done.set()
            watcher.join(CLEAN_UP_SECONDS)

    def _do(self, job: Job) -> None:
        try:
            self._job = job
            result = self._function(job)
            self._job = None
        except (Exception, SystemExit) as error:
            self._job = None
            job._fail(describe_exception(error))
            return
        try:
            if not job._reported:
                job.report(result)
        except InputError as error:
            job._fail(f"{error}{place_of(self._function)}")

    def _is_over(self, job: Job) -> bool:
        return bool(self._stop or job._withdrawn or self._agent._over)

    def _watch(self) -> None:
        main = threading.main_thread().ident or 0
        while not self._done.wait(CLEAN_UP_SECONDS if self._interrupted else TICK_SECONDS):
            self._interrupted = False
            with suppress(OSError, ValueError):  # The pipe has been closed meanwhile.
                if (job := self._job) and (
                    self._is_over(job) or self._agent._pipe.channel.has_data()
                ):
                    signal.pthread_kill(main, signal.SIGUSR2)
                    self._done.wait(TICK_SECONDS)

    def _look_up(self, number: int, frame: FrameType | None) -> None:
        if (job := self._job) is not None:
            self._agent._listen(0)
            if self._is_over(job):
                self._interrupted = True
                raise _Interrupted
