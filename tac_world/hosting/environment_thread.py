"""A user's world on a thread of its own, so that a slow round keeps no agent's ping waiting."""

import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

from tac_agents.common.lifetime import TICK_SECONDS
from tac_world.problem.environment import GuardedEnvironment
from tac_world.problem.spec import RunSpec


class EnvironmentThread:
    """All of the user's code runs on the one thread. It cannot hold up the process's exit."""

    def __init__(self, path: str, spec: RunSpec) -> None:
        self._calls: queue.Queue[tuple[Callable[[], Any], Future[Any]]] = queue.Queue(maxsize=3)
        self._closed = False
        threading.Thread(target=self._work, daemon=True).start()
        self.opened: Future[GuardedEnvironment] = self._call(
            lambda: GuardedEnvironment(path, spec.scenario, spec.options.seed)
        )

    def attempt(
        self, round: int, coalitions: Mapping[int, tuple[int, ...]]
    ) -> Future[frozenset[int]]:
        return self._call(lambda: self.opened.result(0).attempt(round, coalitions))

    def expectation(
        self, round: int, coalitions: Mapping[int, tuple[int, ...]]
    ) -> Future[tuple[float, float] | None]:
        return self._call(lambda: self.opened.result(0).expectation(round, coalitions))

    def close(self) -> Future[None]:
        return self._call(self._close)

    def _close(self) -> None:
        self._closed = True
        if self.opened.exception(0) is None:
            self.opened.result(0).close()

    def _call(self, function: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        self._calls.put_nowait((function, future))
        return future

    def _work(self) -> None:
        while not self._closed:
            try:
                function, future = self._calls.get(timeout=10 * TICK_SECONDS)
            except queue.Empty:
                continue
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
