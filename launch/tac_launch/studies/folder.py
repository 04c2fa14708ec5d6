"""A study's folder: what was asked, and a log of finished runs from which it can go on."""

import errno
import fcntl
import json
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
from msgspec import Struct

from tac_agents.common.errors import InputError, RunError
from tac_launch.studies.request.jobs import Result, StudyRun
from tac_world.results.files import new_folder, write_atomically

STUDY_FORMAT = 1
REQUEST_FILE = "study.json"
LOG_FILE = "finished.jsonl"
PARTS_FOLDER = "parts"
_FIGURES = (
    *("regret", "reward", "tradeoff", "sweep", "scenarios"),
    *("threshold", "heartbeat", "theorem", "horizon", "loss"),
    *("link", "lag"),
)
_OUTPUTS = (
    *(PARTS_FOLDER, "runs.csv", "rounds.csv", "scenarios.csv", "tables.md"),
    *(f"{figure}.{suffix}" for figure in _FIGURES for suffix in ("png", "pdf", "svg", "txt")),
)
_MAX_LINE_BYTES = 2**20


class Finished(Struct, frozen=True):
    """One line of the log."""

    key: str
    seed: int
    result: Result


def read_log(log: BinaryIO) -> Iterator[Finished]:
    """The lines that are whole."""
    for line in iter(lambda: log.readline(_MAX_LINE_BYTES), b""):
        try:
            yield msgspec.json.decode(line, type=Finished)
        except (msgspec.DecodeError, ValueError, RecursionError):
            continue


class StudyFolder:
    def __init__(self, path: Path, log: BinaryIO, locked: bool) -> None:
        self.path = path
        self.locked = locked
        """False on a file system that has no locks."""
        self._log = log

    def finished(self) -> Iterator[Finished]:
        """The runs that an earlier attempt kept. A torn or damaged line's run is played again."""
        self._log.seek(0)
        yield from read_log(self._log)
        if (size := self._log.tell()) and os.pread(self._log.fileno(), 1, size - 1) != b"\n":
            self._append(b"\n")

    def keep(self, job: StudyRun, result: Result) -> None:
        self._append(msgspec.json.encode(Finished(job.cell.key, job.seed, result)) + b"\n")

    def _append(self, data: bytes) -> None:
        # Past the buffer, which would try a failed write again when it is closed.
        with writing(self.path / LOG_FILE):
            while data:
                data = data[os.write(self._log.fileno(), data) :]


@contextmanager
def open_folder(out: Path | None, kind: str, request: Mapping[str, Any]) -> Iterator[StudyFolder]:
    """A new folder, or one that holds this same request. No other study can enter it meanwhile."""
    asked = {"format": STUDY_FORMAT, "kind": kind, **request}
    begun = out is not None and os.path.lexists(out / REQUEST_FILE)
    path = out if out is not None and begun else new_folder(out, kind)
    with ExitStack() as cleanup:
        try:
            if not begun:
                _require_unused(path)
            elif not (path / LOG_FILE).exists():
                _require_same(path, asked)  # Before we leave a log in someone else's folder.
            log = cleanup.enter_context((path / LOG_FILE).open("a+b"))
            locked = _lock(log)
            if os.path.lexists(path / REQUEST_FILE):
                _require_same(path, asked)
            else:
                write_json(path / REQUEST_FILE, asked)
            folder = StudyFolder(path.absolute(), log, locked)
        except BlockingIOError:
            raise InputError(
                f"out: another study is running in {path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(
                f"out: cannot use {path} ({error.strerror}). Choose another folder."
            ) from error
        yield folder


def short_name(folder: Path) -> Path:
    """As a user would type it from the current folder."""
    with suppress(OSError, ValueError):
        return folder.relative_to(Path.cwd())
    return folder


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_atomically(path, msgspec.json.format(msgspec.json.encode(content)).decode() + "\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path` once whole: for files that are not held as text."""
    draft = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}.part")
    with writing(path):
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path} ({error.strerror}). Make room, or allow writing there."
        ) from error


def _lock(log: BinaryIO) -> bool:
    """NFS locks only a file that is open for writing, and some mounts lock nothing at all."""
    try:
        fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # SMB gives the second.
            raise BlockingIOError from error
        return False
    return True


def _require_unused(path: Path) -> None:
    taken = [name for name in _OUTPUTS if os.path.lexists(path / name)]
    log = path / LOG_FILE
    if os.path.lexists(log) and log.lstat().st_size:  # An empty one is of a study that never began.
        taken.append(LOG_FILE)
    if taken:
        raise InputError(
            f"out: {path} holds {taken[0]}, which a study may overwrite. Choose another folder."
        )


def _require_same(path: Path, request: dict[str, Any]) -> None:
    asked = msgspec.json.decode(msgspec.json.encode(request))
    try:
        found = json.loads((path / REQUEST_FILE).read_bytes())
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict) or "format" not in found:
        raise InputError(f"out: {path / REQUEST_FILE} is damaged. Choose another folder.")
    if found["format"] != STUDY_FORMAT:
        raise InputError(
            f"out: {path} holds a study of format {found['format']}, and this tac reads format "
            f"{STUDY_FORMAT}. Upgrade tac, or choose another folder."
        )
    if found.get("link") != asked.get("link") and _has_lora_without_header(found.get("link")):
        raise InputError(
            f"out: {path} holds a study of LoRa without its header, as earlier releases predicted "
            "it. Its results still open with tac report. To predict it anew, choose another folder."
        )
    fields = sorted(
        {**asked, **found}, key=lambda name: name == "keys"
    )  # It follows from the rest.
    if difference := next((name for name in fields if found.get(name) != asked.get(name)), None):
        raise InputError(
            f"out: {path} holds a different study: its '{difference}' differs (see "
            f"{REQUEST_FILE} there). Repeat that study's command, or choose another folder."
        )


def _has_lora_without_header(links: Any) -> bool:
    return isinstance(links, list) and any(
        isinstance(link, dict) and link.get("spreading") and link.get("header") == 0
        for link in links
    )
