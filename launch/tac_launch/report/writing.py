"""From a folder to a file: which kind of report it gets, and where that may be written."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from tac_agents.common.errors import InputError, RunError, TacError
from tac_launch.report.comparisons import comparison_page
from tac_launch.report.page import SIGNATURE, render
from tac_launch.report.runs import run_page
from tac_launch.report.studies import reproduction_page, study_page
from tac_launch.studies.api import open_study
from tac_launch.studies.folder import REQUEST_FILE
from tac_launch.studies.presenting.stored import MISSHAPEN
from tac_world.results.files import unwritable, write_atomically
from tac_world.results.reading import read_summary
from tac_world.results.recording import JOURNAL_FILE, SUMMARY_FILE
from tac_world.results.summary import Summary

REPORT_FILE = "report.html"
_PAGES = {
    "run": run_page,
    "comparison": comparison_page,
    "study": study_page,
    "reproduction": reproduction_page,
}


def write_report(folder: Path, out: Path | None = None, baseline: str | None = None) -> Path:
    """Write the page to `out`, or into the folder, and give its path."""
    summary = summary_of(folder)
    require_study(folder, summary, baseline)
    target = out or folder / REPORT_FILE
    check_target(target, (".html", ".htm"), SIGNATURE)
    if summary is None:
        html = render(run_page(folder, None))
    else:
        with fields_as_written(folder):
            if baseline is not None:
                summary = open_study(folder, baseline=baseline).summary
            html = render(_PAGES[summary.get("kind", "run")](folder, summary))
    write_file(target, html)
    return target


def require_study(folder: Path, summary: Summary | None, baseline: str | None) -> None:
    if baseline is not None and (summary is None or summary.get("kind") != "study"):
        raise InputError(f"--baseline is for one study, and '{folder}' is none. Leave it out.")


@contextmanager
def fields_as_written(folder: Path) -> Iterator[None]:
    """Turns the errors of reading a damaged summary into one that says so."""
    try:
        yield
    except TacError:
        raise
    except MISSHAPEN as error:
        finding = f"it lacks {error}" if type(error) is KeyError else error
        raise _damaged(folder, str(finding)[:120]) from error


def write_file(target: Path, content: bytes) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, content)
    except (OSError, RunError) as error:
        raise unwritable(target.parent, cast(OSError, error.__cause__ or error)) from error


def summary_of(folder: Path) -> Summary | None:
    """None stands for a run that has only its journal."""
    try:
        names = {path.name for path in folder.iterdir()}
    except OSError as error:
        raise InputError(
            f"cannot read the folder '{folder}' ({error.strerror}). Name the folder of a run, a "
            "comparison or a study."
        ) from None
    if SUMMARY_FILE in names:
        summary = read_summary(folder)
        if summary is None:
            raise _damaged(folder, "it is not a summary in JSON")
        if summary.get("kind", "run") not in list(_PAGES):
            raise _damaged(folder, f"its kind is none of {', '.join(_PAGES)}")
        return summary
    if JOURNAL_FILE in names:
        return None
    if REQUEST_FILE in names:
        raise InputError(
            f"the study in '{folder}' has not finished. Wait for it, or go on with it: repeat its "
            "command with this folder as --out."
        )
    raise InputError(
        f"'{folder}' holds no run, comparison or study: it has neither {SUMMARY_FILE} nor "
        f"{JOURNAL_FILE}. Name the folder that the command printed."
    )


def _damaged(folder: Path, finding: str) -> InputError:
    remedy = "Restore it from a copy."
    if os.path.lexists(folder / JOURNAL_FILE):
        remedy = f"Remove it, and rebuild it with: tac replay {folder}"
    elif os.path.lexists(folder / REQUEST_FILE):
        remedy = "To rebuild it, repeat the study's command with this folder as --out."
    return InputError(f"'{folder / SUMMARY_FILE}' is damaged ({finding}). {remedy}")


def check_target(target: Path, suffixes: Sequence[str], signature: str) -> None:
    """No result has such a suffix, so this also keeps free the names of those yet to be written."""
    if target.suffix.lower() not in suffixes:
        raise InputError(f"--out: '{target}' does not end in {suffixes[0]}. Name a file that does.")
    try:
        if target.exists() and not (target.is_file() and _may_replace(target, signature)):
            raise InputError(
                f"--out: '{target}' exists and is not a report, so it is never overwritten. Name "
                "another file."
            )
    except OSError as error:
        raise unwritable(target.parent, error) from error


def _may_replace(path: Path, signature: str) -> bool:
    with path.open("rb") as file:
        start = file.read(1_024)
    return not start or signature.encode() in start
