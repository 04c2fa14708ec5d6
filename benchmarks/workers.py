"""The messages of a team whose agents do the work, at a pace. docs/workers.md has the table.

python benchmarks/workers.py [--rounds 4000] [--pace 0.005]
"""

import argparse
import tempfile
from pathlib import Path
from random import Random

import tac_launch
from tac_agents import Job

TASKS = tac_launch.load_scenario("paper").tasks


def work(job: Job) -> bool:
    """The paper's tasks. Each member makes the same draw."""
    task, luck = TASKS[job.task], Random(f"{job.round} {job.task}").random()
    return len(job.team) >= task.threshold and luck < task.probability


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4_000)
    parser.add_argument("--pace", type=float, default=0.005)
    options = vars(parser.parse_args())
    print("| Policy | Protocol | Clock | Together, against `ctac`'s protocol | Control |")
    central = 0
    for policy in ("ctac", "dtac", "dtac-plus", "dtac-adaptive"):
        with tempfile.TemporaryDirectory() as folder:
            run = tac_launch.run(policy=policy, worker="workers:work", out=Path(folder), **options)
        assert run.summary["traffic_status"] == "measured"
        assert not run.summary["faults"], run.summary["faults"]
        sent = {name: each["messages"] for name, each in run.summary["traffic"].items()}
        protocol, clock = sent["belief"] + sent["coordinator"], sent["clock"]
        central = central or protocol
        ratio = (protocol + clock) / central
        print(f"| `{policy}` | {protocol:,} | {clock:,} | {ratio:.3g}× | {sent['control']:,} |")


if __name__ == "__main__":
    main()
