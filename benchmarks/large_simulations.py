"""Time and memory of `tac simulate` with large teams, as a Markdown table for the docs.

With `--against FOLDER`, this checkout and that of another commit play the 50 agents side by side.
They must give the same results, and this one may take a tenth more CPU time at most. That needs
Linux. The largest run is then stopped by SIGTERM at a few moments. It fails if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent.parent
TAC = [sys.executable, "-P", "-m", "tac_launch"]
MIDDLE = ("--seed=3", "--agents=50", "--tasks=100")
LARGEST = ("--seed=1", "--agents=200", "--tasks=2000", "--rounds=12000")
COMPARED = ("trace_digest", "regret", "syncs", "cost", "cost_by_cause", "repairs")
PAIRS = 9
MOST_TIME_RATIO = 1.1
MOST_MEGABYTES = 2_000
STOP_AFTER_SECONDS = (1.0, 2.0, 3.0, 4.0, 6.0)  # Through the warm-up and its sync, and beyond.
MOST_SECONDS_TO_STOP = 3


class Play(NamedTuple):
    summary: dict[str, Any]
    seconds: float
    """Of the whole command, or from the signal on if it was stopped."""
    cpu_seconds: float
    megabytes: float


def tac(checkout: Path, *arguments: object) -> subprocess.Popen[bytes]:
    path = os.pathsep.join([str(checkout), str(checkout / "launch")])
    return subprocess.Popen(
        [*TAC, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": path},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def generate(file: Path, options: tuple[str, ...]) -> Path:
    if tac(HERE, "generate", *options, "--out", file).wait():
        raise SystemExit(f"tac generate {' '.join(options)} failed")
    return file


def simulate(checkout: Path, scenario: Path, stop_after: float | None = None) -> Play:
    with TemporaryDirectory() as folder:
        run, started = Path(folder, "run"), time.perf_counter()
        process = tac(checkout, "simulate", scenario, "--policy=dtac", "--out", run)
        if stop_after is not None:
            time.sleep(stop_after)
            started = time.perf_counter()
            process.terminate()
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        summary = json.loads((run / "summary.json").read_text())
    if summary["status"] != ("complete" if stop_after is None else "interrupted"):
        raise SystemExit(f"the run is {summary['status']}: {summary['reason']}")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Play(summary, seconds, usage.ru_utime + usage.ru_stime, megabytes)


def show(name: str, play: Play) -> Play:
    summary = play.summary
    sizes = (summary["agents"], len(summary["tasks"]), summary["rounds"], summary["syncs"]["total"])
    times = f"{play.seconds:.1f} | {play.cpu_seconds:.1f} | {play.megabytes:,.0f}"
    print(f"| {name} | {' | '.join(f'{size:,}' for size in sizes)} | {times} |", flush=True)
    return play


def compare(other: Path, scenario: Path) -> dict[str, bool]:
    """Each finding against another checkout, and whether it meets its target.

    Both play at once on one core, so that a noisy machine slows them alike.
    """
    ratios, same, core = [], True, {min(os.sched_getaffinity(0))}
    for _ in range(PAIRS):
        with ThreadPoolExecutor(2, initializer=os.sched_setaffinity, initargs=(0, core)) as pool:
            theirs, ours = pool.map(simulate, (other, HERE), (scenario, scenario))
        ratios.append(ours.cpu_seconds / theirs.cpu_seconds)
        same &= all(ours.summary[field] == theirs.summary[field] for field in COMPARED)
    ratio = median(ratios)
    spread = f"median of {PAIRS} pairs, from {min(ratios):.2f} to {max(ratios):.2f}"
    return {
        f"50 agents: {ratio:.2f}× the other's CPU time ({spread})": ratio <= MOST_TIME_RATIO,
        f"digest and counts: {'the same' if same else 'different'}": same,
    }


def measure(folder: Path, other: Path | None) -> dict[str, bool]:
    """Each finding, and whether it meets its target."""
    middle, largest = generate(folder / "a.toml", MIDDLE), generate(folder / "b.toml", LARGEST)
    print("| Commit | Agents | Tasks | Rounds | Syncs | Seconds | CPU seconds | Peak MB |")
    print("| --- " * 8 + "|")
    show("this", simulate(HERE, middle))
    findings: dict[str, bool] = {}
    if other is not None:
        findings |= compare(other, middle)
    megabytes = show("this", simulate(HERE, largest)).megabytes
    findings[f"200 agents: {megabytes:,.0f} MB"] = megabytes <= MOST_MEGABYTES
    delays = [simulate(HERE, largest, after).seconds for after in STOP_AFTER_SECONDS]
    listed = ", ".join(f"{delay:.1f}" for delay in delays)
    findings[f"seconds from SIGTERM to the end: {listed}"] = max(delays) <= MOST_SECONDS_TO_STOP
    return findings


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    against = parser.parse_args().against
    if against and not (against / "launch" / "tac_launch").is_dir():
        parser.error(f"'{against}' is no checkout of tac. Make one with git worktree add.")
    with TemporaryDirectory() as scratch:
        found = measure(Path(scratch), against and against.resolve())
    print()
    for finding, met in found.items():
        print(f"- {finding}{'' if met else ' (target missed)'}")
    sys.exit(not all(found.values()))
