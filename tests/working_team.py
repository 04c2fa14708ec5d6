"""The fault simulation with workers, in virtual time.

The agents, the barrier and the recovery of a resumed world are the code that the processes run.
This file stands in for what surrounds them: the workers, and each agent's link to the world.
"""

from dataclasses import dataclass
from random import Random

from tac_agents.policies.registry import find_policy
from tac_agents.protocol.jobs import AssignedJob, JobResult, JobSchedule, WorkerReady
from tac_agents.wire.messages.base import WORLD
from tac_launch.simulation.faults.plan import FaultPlan
from tac_launch.simulation.faults.team import FaultyTeam
from tac_world.hosting.recovery import catch_up, choose_team
from tac_world.problem.spec import make_spec
from tac_world.results.accounting.ledger import Ledger
from tac_world.results.accounting.records import Timed
from tac_world.results.summary import summarize
from tac_world.rounds.barrier import Barrier
from tac_world.rounds.worker_outcomes import TIMING_SECONDS, WorkerOutcomes

NO_FAULTS = FaultPlan()


@dataclass
class Worker:
    """It is given a job only after it has asked for one."""

    job: AssignedJob | None = None
    has_asked: bool = False


class WorkingTeam(FaultyTeam):
    """`work(agent, job)` gives True, False, the text of an error, or None while it is not done."""

    def __init__(self, scenario, work=lambda agent, job: True, faults=NO_FAULTS, **options):
        spec = make_spec(scenario, **{"outcomes": "all", "deadline": 2, **options})
        self.work = work
        self.started = []  # (round, agent) of each job, over all lives of all agents
        self.records = []
        self.workers = {}
        self.cut_off = set()  # Agents that run, but cannot reach the world.
        self.world_is_up = True
        self._heard_at = {}
        self._downtime = self._timed_at = 0.0
        ledger = Ledger(spec)
        ledger.sink = self.records.append
        kind = options.get("policy", "dtac")
        kind = find_policy(kind) if isinstance(kind, str) else kind
        super().__init__(ledger, kind, faults, self._outcome_source(ledger))

    @property
    def summary(self):
        return summarize(self.ledger, "processes")

    def new_agent(self, author, jobs=None):
        self.workers[author % self.briefing.problem.agents] = Worker()
        return super().new_agent(author, JobSchedule())

    def step(self, seconds=1.0):
        self._keep_in_touch()
        self.deliver_all()
        if self.world_is_up and self.barrier.ready:
            self.barrier.play(self.now)
            self.deliver_all()
        for agent in list(self.nodes):
            self._run_worker(agent)
        self.deliver_all()
        self.now += seconds
        self._downtime += 0 if self.world_is_up else seconds

    def run(self, until=1_000):
        while not self.ledger.finished and self.now < until:
            self.step()
        assert not self.repeated_jobs()
        return self

    def repeated_jobs(self):
        return len(self.started) - len(set(self.started))

    def finish_job(self, agent, result=True):
        worker, raised = self.workers[agent], result if isinstance(result, str) else ""
        job, worker.job = worker.job, None
        self._tell(agent, JobResult(job.round, result is True, raised))

    def kill(self, agent):
        """A crash of which the world knows at once."""
        self.crash(agent)
        self.barrier.remove(agent, "died", self.now)

    def lose_link(self, agent):
        self.cut_off.add(agent)
        self.network.hang_up(agent)

    def restore_link(self, agent):
        self.cut_off.discard(agent)
        if agent in self.nodes:
            self.nodes[agent].jobs.pause()  # As at each welcome.
        if self.world_is_up:
            self.barrier.repeat(agent)

    def kill_world(self):
        self.world_is_up = False
        for agent in self.members:
            self.network.hang_up(agent)

    def resume_world(self):
        """A new world reads the journal, and seats the agents that can reach it."""
        ledger = Ledger(self.ledger.spec)
        for record in self.records:
            assert ledger.contradiction(record) is None
            ledger.apply(record)
        ledger.sink = self.records.append
        self._downtime = self.now - ledger.seconds
        self.ledger, self.barrier = ledger, Barrier(ledger, self._outcome_source(ledger))
        self.world_is_up = True
        seated = [agent for agent in self.nodes if agent not in self.cut_off]
        self._heard_at = dict.fromkeys(self.members, self.now)
        memories = {
            agent: self.nodes[agent].clock.recent_actions()
            for agent in seated
            if self.nodes[agent].round
        }
        assert catch_up(ledger, memories)
        for agent in seated:
            self.nodes[agent].jobs.pause()
        present, behind = choose_team(self.barrier, seated, memories)
        self.barrier.start(present, self.now, behind)

    def bring_back(self, agent):
        """Wake a stalled agent, or start a crashed one anew. It joins at the next step."""
        if agent in self.network.paused:
            self.network.paused.remove(agent)
        else:
            if self.world_is_up:
                self.barrier.remove(agent, "was restarted", self.now)
                self._collect(WORLD, self.barrier.outbox)
            self.members[agent] = self.new_agent(self.members[agent].author + len(self.members))
        self.nodes[agent] = self.members[agent]

    def post(self, sender, receiver, message):
        cut = not self.world_is_up or self.cut_off & {sender, receiver}
        if not (WORLD in (sender, receiver) and cut):
            super().post(sender, receiver, message)

    def _outcome_source(self, ledger):
        return WorkerOutcomes(ledger, self._seconds, lambda agent: f"host-{agent}")

    def _seconds(self):
        return self.now - self._downtime

    def _keep_in_touch(self):
        """What pings and their answers do between the processes."""
        barrier, deadline = self.barrier, self.briefing.deadline_seconds
        if not self.world_is_up or self.ledger.finished:
            return
        for agent, core in self.nodes.items():
            if agent not in self.cut_off:
                self._heard_at[agent] = self.now
                core.jobs.renew_lease(self.now, deadline)
                if agent not in barrier.present:  # It has lost its seat, and joins again.
                    core.jobs.pause()
                    barrier.admit(agent, self.now)
        for agent in list(barrier.present):
            if self.now - self._heard_at.get(agent, 0.0) > deadline:
                barrier.remove(agent, "was silent", self.now)
        if self.now - self._timed_at >= TIMING_SECONDS and not self.ledger.finished:
            self._timed_at = self.now
            self.ledger.record(Timed(self._seconds()))

    def _run_worker(self, agent):
        core, worker = self.nodes[agent], self.workers[agent]
        core.tick(self.now)
        self._collect(agent, core.outbox)
        while True:
            for message in core.jobs.to_worker:
                worker.job = message if isinstance(message, AssignedJob) else None
                worker.has_asked = False
                self.started += [(worker.job.round, agent)] if worker.job else []
            core.jobs.to_worker.clear()
            if worker.job is not None:
                if (result := self.work(agent, worker.job)) is None:
                    return
                self.finish_job(agent, result)
            elif worker.has_asked:
                return
            else:
                worker.has_asked = True
                self._tell(agent, WorkerReady())

    def _tell(self, agent, message):
        self.nodes[agent].from_worker(message, self.now)
        self._collect(agent, self.nodes[agent].outbox)


def play_with_faults(seed, scenario, **options):
    """A run in which agents crash, stall and lose their link, and the world dies and resumes."""
    random = Random(seed)
    team = WorkingTeam(
        scenario,
        lambda agent, job: None if random.random() < 0.2 else random.random() < 0.7,
        FaultPlan(seed),
        seed=seed,
        pace=random.choice((0, 0.3, 1, 3)),
        **options,
    )
    while not team.ledger.finished:
        team.step(0.5)
        assert team.now < 10_000, "the team is stuck"
        agent, chance = random.choice(list(team.members)), random.random()
        reachable = team.nodes.keys() - team.cut_off
        if not team.world_is_up:
            if chance < 0.1 and reachable:
                team.resume_world()
            elif chance > 0.9 and agent not in team.nodes:
                team.bring_back(agent)
            elif chance > 0.9 and agent in team.cut_off:
                team.restore_link(agent)
        elif agent not in team.nodes:
            if chance < 0.2:
                team.bring_back(agent)
        elif agent in team.cut_off:
            if chance < 0.1:
                team.restore_link(agent)
        elif chance < 0.04 and not team.ledger.finished:
            random.choice((team.crash, team.stall, team.lose_link))(agent)
        elif chance < 0.05 and not team.ledger.finished:
            team.kill_world()
    return team
