"""Changes to the interpreter's state that overlapping calls share."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import wraps

Change = Callable[[], AbstractContextManager[None]]


def shared_by_threads(change: Change) -> Change:
    """The first call to enter makes the change, and the last one to leave undoes it.

    If each thread saved and restored the state itself, one would save what another had changed,
    and put that back at the end.
    """
    lock, undo, users = threading.RLock(), ExitStack(), 0

    @wraps(change)
    @contextmanager
    def shared() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                undo.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    undo.close()

    return shared
