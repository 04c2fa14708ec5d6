"""A real service with workers, for tests. Each job logs when it begins and when it ends."""

import json
from collections import Counter, defaultdict

import psutil

from teams import is_alive, wait_for

WORKER = """
import json, os, time

NEEDS = {"lift": 2, "sweep": 1, "dig": 4}


def log(event, job):
    line = [event, job.round, job.name, job.team, job.rank, os.getpid()]
    with open("jobs.log", "a") as file:
        file.write(json.dumps(line) + "\\n")


def work(job):
    log("began", job)
    deadline = time.monotonic() + 60
    if os.path.exists("hold"):
        log("held", job)
    while os.path.exists("hold") and time.monotonic() < deadline:
        time.sleep(0.01)
    log("ended", job)
    return len(job.team) >= NEEDS[job.name]
"""
VALUES = {"lift": 5, "sweep": 1, "dig": 20}
CLOCKS = {
    "world": ("--outcomes", "all"),
    "paced": ("--outcomes", "all", "--pace", 0.01),
    "agents": ("--outcomes", "own", "--clock", "agents", "--pace", 0.02, "--lag", 10),
}


def _is_alive(pid):
    try:
        return is_alive(psutil.Process(pid))
    except psutil.NoSuchProcess:
        return False


class Site:
    def __init__(self, tac, clock, *options):
        self.tac, self.folder, self.state = tac, tac.folder, tac.folder / "state"
        self.address = "127.0.0.1:0"
        self._options = (*CLOCKS[clock], *options)
        (self.folder / "site_jobs.py").write_text(WORKER)
        (self.folder / "jobs.log").touch()

    def write_scenario(self, agents, *tasks):
        lines = [f'{{ name = "{name}", value = {VALUES[name]} }}' for name in tasks]
        (self.folder / "site.toml").write_text(f"agents = {agents}\ntasks = [{', '.join(lines)}]\n")

    def serve(self, *more):
        options = ("--state", self.state, "--bind", self.address, "--json", *self._options, *more)
        service = self.tac.start("serve", "site.toml", *options)
        self.address = service.expect(r"listens on (\S+);")[1]
        return service

    def agent(self, id):
        options = ("--id", id, "--worker", "site_jobs:work", "--state", f"agent-{id}")
        return self.tac.start("agent", "--world", self.address, *options)

    def jobs(self, event="began"):
        """(round, task, team, rank, process) of each."""
        lines = (self.folder / "jobs.log").read_text().split("\n")[:-1]
        return [tuple(job[1:]) for job in map(json.loads, lines) if job[0] == event]

    def last_round(self):
        return max((job[0] for job in self.jobs()), default=0)

    def plans(self, after):
        """The number of jobs on each task, in each round after this one that is over."""
        plans = defaultdict(Counter)
        for round, task, *_ in self.jobs():
            plans[round][task] += 1
        return [dict(plans[round]) for round in sorted(plans)[:-1] if round > after]

    def wait_for_plan(self, **plan):
        """Until 20 rounds in a row, from now on, have had it."""
        after = self.last_round()
        wait_for(lambda: self.plans(after)[-25:-5].count(plan) == 20, f"the plan {plan}")

    def wait_for_rounds(self, rounds):
        after = self.last_round()
        wait_for(lambda: len(self.plans(after)) >= rounds, f"{rounds} more rounds")

    def wait_for_workers_to_end(self):
        workers = {job[-1] for job in self.jobs()}
        wait_for(lambda: not any(map(_is_alive, workers)), "the end of the workers")

    def repeated_jobs(self):
        places = Counter((round, team[rank]) for round, _, team, rank, _ in self.jobs())
        return [place for place, jobs in places.items() if jobs > 1]

    def runs_over(self):
        return json.loads((self.state / "service.json").read_text())["runs"]

    def summaries(self):
        paths = sorted(self.state.glob("runs/*/summary.json"))
        return [json.loads(path.read_text()) for path in paths]
