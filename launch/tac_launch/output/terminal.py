"""The two output streams. Results go to standard output; progress and notes to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, TextIO, cast

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from tac_agents.common.errors import printable
from tac_agents.common.log_lines import log_line

PIPED_WIDTH = 120


class _Forgiving:
    """The caller's standard error, whose loss costs only the progress lines."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.encoding = getattr(stream, "encoding", "utf-8")

    def write(self, text: str) -> None:
        self._try("write", text)

    def flush(self) -> None:
        self._try("flush")

    def isatty(self) -> bool:
        return bool(self._try("isatty"))

    def _try(self, method: str, *arguments: str) -> object:
        with suppress(OSError, ValueError, AttributeError):
            return getattr(self._stream, method)(*arguments)
        return None


def console(stderr: bool = False) -> Console:
    """One that takes no text for markup, so that users' names stay as they are."""
    file = cast(IO[str], _Forgiving(sys.stderr)) if stderr else None
    made = Console(file=file, stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = max(made.width, PIPED_WIDTH)
    return made


def plain(text: str, style: str = "") -> Text:
    """A user's text, with its control characters spelt out."""
    return Text(printable(text), style)


@contextmanager
def progress_bar(label: str, total: int, unit: str = "rounds") -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the amount done. Without a terminal, it prints each fifth."""
    errors, label = console(stderr=True), printable(label)
    if not errors.is_terminal:
        yield _line_printer(errors, label, total, unit)
        return
    progress = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn(f"{{task.completed:,}} of {total:,} {unit}"),
        TimeElapsedColumn(),
        console=errors,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    )
    task = progress.add_task(label, total=total, start=False)

    def show(done: int) -> None:
        progress.start()
        progress.start_task(task)
        progress.update(task, completed=done)

    if unit != "rounds":  # A team is forked before its rounds, when no thread may run yet.
        show(0)
    try:
        yield show
    finally:
        if progress.live.is_started:
            progress.stop()


def _line_printer(errors: Console, label: str, total: int, unit: str) -> Callable[[int], None]:
    fifths = 0

    def show(done: int) -> None:
        nonlocal fifths
        if 5 * done // total > fifths:
            fifths = 5 * done // total
            line = log_line(f"{label}: {done:,} of {total:,} {unit}", prefix="")
            errors.print(line, soft_wrap=True)

    return show
