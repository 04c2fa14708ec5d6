"""A service's state folder: its lock, its runs, and how far it has got.

    lock                    held by the service that uses the folder
    service.json            the format, and how many runs and rounds are over
    scenario-in-force.toml  the last scenario that had no error
    runs/000001/            an ordinary run's folder
    latest                  a link to the newest run

A run's journal begins with all that was learned before it. So the newest run is all that a service
needs, and older ones can be removed.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import msgspec
from msgspec import Struct

from tac_agents.common.errors import InputError
from tac_agents.common.locks import lock_or_refuse
from tac_agents.wire.messages.base import Count
from tac_agents.wire.messages.session import ServiceRun
from tac_world.results.files import write_atomically
from tac_world.results.recording import JOURNAL_FILE

SERVICE_FORMAT = 1
SERVICE_FILE = "service.json"
_MOST_BYTES = 2**22


class _Version(Struct):
    format: int


class Position(Struct, frozen=True):
    """`service.json`. It counts the runs that are over, and is written when one ends."""

    format: int
    runs: Count
    rounds: Count


class ServiceFolder:
    """Holds the folder's lock until it is closed."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()  # A user's code may change the current folder.
        self.scenario = self.path / "scenario-in-force.toml"
        self._runs = self.path / "runs"
        with self._writing():
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path / "lock", os.O_WRONLY | os.O_CREAT, 0o666)
        lock_or_refuse(
            self._lock,
            f"--state: another process is using '{self.path}'. Stop it first, or give each "
            "service a folder of its own.",
        )
        try:
            self.position = self._read_position()
        except BaseException:
            os.close(self._lock)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._lock)

    @property
    def present_run(self) -> ServiceRun:
        """The one that is being played, or is next."""
        return ServiceRun(self.position.runs + 1, self.position.rounds)

    def run_folder(self, number: int) -> Path:
        return self._runs / f"{number:06d}"

    def begin_run(self) -> Path:
        """An empty folder for the present run."""
        folder = self.run_folder(self.present_run.number)
        with self._writing():
            folder.mkdir(parents=True)
        return folder

    def discard_run(self) -> None:
        """Remove the present run, in which nobody has played."""
        self.link_latest(self.position.runs)
        with self._writing(), suppress(FileNotFoundError):
            shutil.rmtree(self.run_folder(self.present_run.number))

    def end_run(self, rounds: int) -> None:
        """No job of the present run can have begun after so many of its rounds."""
        self._flush_run()
        self._store(Position(SERVICE_FORMAT, self.position.runs + 1, self.position.rounds + rounds))

    def link_latest(self, number: int) -> None:
        draft, link = self.path / ".latest", self.path / "latest"
        with suppress(OSError):  # Some file systems have no links, and nothing here reads it.
            draft.unlink(missing_ok=True)
            if number:
                draft.symlink_to(self.run_folder(number).relative_to(self.path))
                draft.replace(link)
            else:
                link.unlink()

    def prune(self, keep: int) -> None:
        """Keep so many runs, the present one included. First, what it has learned is made safe."""
        number = self.present_run.number
        self._flush_run()
        with self._writing():
            old = [each for each in self._runs.iterdir() if 0 < _number(each) <= number - keep]
        for each in old:
            shutil.rmtree(each, ignore_errors=True)

    def _flush_run(self) -> None:
        folder = self.run_folder(self.present_run.number)
        for path in (folder / JOURNAL_FILE, folder, self._runs):
            _flush(path)

    def _read_position(self) -> Position:
        path = self.path / SERVICE_FILE
        try:
            with path.open("rb") as file:
                data = file.read(_MOST_BYTES)
            if (found := msgspec.json.decode(data, type=_Version).format) != SERVICE_FORMAT:
                raise InputError(
                    f"--state: '{path}' has format {found}, and this tac reads {SERVICE_FORMAT}. "
                    "Upgrade tac."
                )
            return msgspec.json.decode(data, type=Position)
        except FileNotFoundError:
            return self._create()
        except (OSError, ValueError, RecursionError, msgspec.MsgspecError):
            raise InputError(
                f"--state: cannot read '{path}'. Restore it, or begin in a new folder with "
                f"--warm-start {self.path / 'latest'}."
            ) from None

    def _create(self) -> Position:
        with self._writing():
            has_runs = self._runs.exists() and any(self._runs.iterdir())
            taken = has_runs or any(
                os.path.lexists(self.path / n) for n in ("latest", JOURNAL_FILE)
            )
        if taken:
            raise InputError(
                f"--state: '{self.path}' holds results, but no {SERVICE_FILE}. Name a new folder. "
                "To begin with what a run has learned, add --warm-start RUN."
            )
        self._store(Position(SERVICE_FORMAT, 0, 0))
        return self.position

    def _store(self, position: Position) -> None:
        write_atomically(self.path / SERVICE_FILE, msgspec.json.encode(position) + b"\n")
        _flush(self.path)
        self.position = position

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"--state: cannot write in '{self.path}' ({error.strerror}). Name a folder that "
                "you can write in, on a disk with room."
            ) from None


def _number(run: Path) -> int:
    """0 for what a user has put there."""
    return int(run.name) if run.name.isascii() and run.name.isdigit() and len(run.name) > 5 else 0


def _flush(path: Path) -> None:
    with suppress(OSError):  # Not every file system can flush a folder.
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
