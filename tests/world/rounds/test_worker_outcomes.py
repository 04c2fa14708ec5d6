"""Jobs between the world's barrier and the agents' rotas, in virtual time."""

from collections import Counter
from random import Random

import pytest

from scripted_team import scenario_of
from tac_agents import IDLE, RunError
from tac_agents.protocol.jobs import JobSchedule
from tac_agents.wire.decoding import decode
from tac_agents.wire.frames import MalformedError, encode
from tac_agents.wire.messages.rounds import Act, Jobs, Results, Turn
from tac_world.problem.spec import make_spec
from tac_world.results.accounting.ledger import Ledger
from tac_world.results.summary import summarize
from tac_world.rounds.worker_outcomes import MAX_RAISES, Dispatch

SCENARIO = scenario_of(3, (1, 1, 1), (1, 1, 5), rounds=100)
TASKS = {0: 1, 1: 1, 2: 0}


class Site:
    """Agents 0 and 1 always take task 1, and agent 2 task 0. `work` gives each job's result."""

    def __init__(self, work=lambda agent, job: True, stretch=40, **options):
        self.spec = make_spec(SCENARIO, **{"outcomes": "all", "deadline": 2, **options})
        self.work, self.stretch = work, stretch
        self.now, self.records, self.done, self.seen = 0.0, [], [], Counter()
        self.rotas = {agent: JobSchedule(None) for agent in TASKS}
        self.open([0, 1, 2])

    def open(self, present):
        """A world from the journal so far."""
        self.ledger = Ledger(self.spec)
        for record in self.records:
            assert self.ledger.contradiction(record) is None
            self.ledger.apply(record)
        self.ledger.sink = self.records.append
        self.world = Dispatch(self.ledger, lambda: self.now, lambda agent: f"host-{agent}")
        self.world.start(present, self.now)

    def deliver(self):
        world = self.world
        while world.outbox or any(rota.outbox for rota in self.rotas.values()):
            sent, world.outbox = world.outbox, []
            for agent, message in sent:
                if agent in self.rotas and type(message := decode(encode(message))) is Jobs:
                    self.rotas[agent].take(agent, message, self.now)
                elif agent in self.rotas and type(message) is Turn:
                    self.rotas[agent].drop()
                    for task, rounds in zip(
                        message.outcomes[::4], message.outcomes[1::4], strict=True
                    ):
                        self.seen[agent, task] += rounds
                    world.receive(
                        agent, Act(message.round, 0, (TASKS[agent], self.stretch)), self.now
                    )
            for agent, rota in self.rotas.items():
                while rota.outbox:
                    world.receive(agent, decode(encode(rota.outbox.pop()[1])), self.now)

    def step(self, seconds=1.0):
        self.deliver()
        if self.world.ready:
            self.world.play(self.now)
            self.deliver()
        for agent, rota in self.rotas.items():
            if rota.running:
                rota.expire(self.now)
            while job := rota.start(self.now):
                self.done.append((job.round, agent))
                if (result := self.work(agent, job)) is not None:
                    rota.settle(
                        job.round,
                        result is True,
                        result if isinstance(result, str) else "",
                        self.now,
                    )
        self.deliver()
        self.now += seconds

    def run(self, until=1_000):
        while not self.ledger.finished and self.now < until:
            self.step()
        assert len(set(self.done)) == len(self.done)
        return self

    def kill(self, agent):
        del self.rotas[agent]
        self.world.remove(agent, "died", self.now)

    def restart(self, agent):
        self.rotas[agent] = JobSchedule(None)
        self.world.admit(agent, self.now)

    @property
    def summary(self):
        return summarize(self.ledger, "processes")


@pytest.mark.parametrize("pace", [0, 1])
@pytest.mark.parametrize(("rule", "successes"), [("all", 16), ("any", 67)])
def test_an_attempt_succeeds_by_the_rule(pace, rule, successes):
    site = Site(lambda agent, job: job.round % (2 + job.rank) == 0, outcomes=rule, pace=pace).run()
    assert site.ledger.score.trials() == {(0, 1): (50, 50), (1, 2): (100 - successes, successes)}
    assert site.summary["jobs"] == {
        "handed": 300,
        "lost": 0,
        "raised": 0,
        "timed_out": 0,
        "late": 0,
    }
    assert site.summary["timing"]["round_trips"] == (6 if pace else 200)


def test_jobs_begin_on_the_beat_and_say_who_and_where():
    begun = {}
    site = Site(
        lambda agent, job: bool(begun.setdefault((agent, job.round), (site.now, job))), pace=2
    )
    site.run(until=20)
    assert [begun[1, round][0] for round in (1, 2, 9)] == [0, 2, 16]
    job = begun[1, 9][1]
    assert (job.name, job.team, job.rank) == (SCENARIO.tasks[1].name, (0, 1), 1)
    assert job.hosts == ("host-0", "host-1")


def test_after_an_overrun_the_next_jobs_are_late_and_none_is_skipped():
    site = Site(lambda agent, job: None if (agent, job.round) == (2, 3) else True, pace=1)
    site.run(until=7).rotas[2].settle(3, True, "", site.now)
    assert site.run().summary["jobs"] == {
        "handed": 300,
        "lost": 0,
        "raised": 0,
        "timed_out": 0,
        "late": 4,
    }


def test_a_job_out_of_time_has_failed_whatever_it_says_later():
    site = Site(lambda agent, job: None if (agent, job.round) == (2, 3) else True, job_timeout=5)
    site.run(until=9).rotas[2].settle(3, True, "", site.now)
    assert site.run().ledger.score.trials()[0, 1] == (1, 99)
    assert [(fault.kind, fault.round) for fault in site.ledger.faults] == [("job_timed_out", 3)]


def test_a_worker_that_never_comes_back_for_a_job_loses_it():
    rota = JobSchedule(timeout=5)
    site = Site()
    site.rotas[2] = rota
    site.deliver()
    site.world.play(0)
    site.deliver()
    rota.expire(4.9)
    assert rota.busy
    rota.expire(5)
    assert rota.outbox[0][1] == Results(1, 1, b"", b"")


@pytest.mark.parametrize(("rule", "reward"), [("all", 0), ("any", 5)])
def test_an_attempt_whose_member_died_is_booked_as_made_and_teaches_nothing(rule, reward):
    site = Site(lambda agent, job: None if agent == 1 else True, outcomes=rule)
    site.step()
    site.kill(1)
    site.deliver()
    assert site.ledger.last_played.pieces[0][:2] == (1, (1, 1, 0))
    assert site.ledger.score.trials() == {(0, 1): (0, 1)}
    assert site.ledger.score.reward() == 1 + reward
    assert site.seen == {(0, IDLE): 1, (2, 0): 1}
    assert [fault.kind for fault in site.ledger.faults] == ["agent_lost", "job_lost"]


def test_a_death_cuts_a_stretch_where_the_dead_agent_must_have_stopped():
    site = Site(pace=1).run(until=10)
    site.kill(1)
    site.run(until=15)
    assert site.ledger.team.since == 10 + 2 + 1 + 2  # The deadline, and the journal's second.
    assert site.summary["jobs"]["lost"] == 14


def test_a_leaver_and_a_stopping_world_keep_the_work_so_far():
    site = Site(pace=1).run(until=10)
    site.rotas[1].leave()
    site.deliver()
    site.kill(1)
    site.run(until=20).world.recall(site.now)
    site.deliver()
    assert site.ledger.score.trials() == {(0, 1): (0, 20), (1, 1): (0, 8), (1, 2): (0, 10)}
    assert site.summary["jobs"]["lost"] == 2


@pytest.mark.parametrize("seed", range(150))
def test_no_job_is_done_twice_whoever_dies(seed):
    random = Random(seed)
    site = Site(stretch=random.choice((1, 7, 100)), pace=random.choice((0, 0.3, 1, 3)))
    site.work = lambda agent, job: None if random.random() < 0.1 else True
    while not site.ledger.finished:
        site.step()
        for rota in site.rotas.values():
            if rota.running and random.random() < 0.5:
                rota.settle(rota.running.round, True, "", site.now)
        agent, chance = random.randrange(3), random.random()
        if chance < 0.05 and agent in site.rotas:
            site.kill(agent)
        elif chance < 0.3 and agent not in site.rotas:
            site.restart(agent)
        elif chance > 0.95 and site.world.at_work and site.world.present:
            for rota in site.rotas.values():
                rota.outbox.clear()
            newcomers = site.rotas.keys() - site.world.present
            site.open(site.world.present)
            for each in newcomers:
                site.world.admit(each, site.now)
        assert site.now < 5_000
    assert len(set(site.done)) == len(site.done)
    jobs = site.summary["jobs"]
    assert jobs["handed"] - jobs["lost"] <= len(site.done) <= jobs["handed"]


def test_a_worker_that_only_raises_ends_the_run_and_one_that_seldom_does_not():
    with pytest.raises(RunError, match=rf"agent 1 has raised in all {MAX_RAISES} .*: Oops"):
        Site(lambda agent, job: "Oops" if agent == 1 else True).run()
    summary = Site(lambda agent, job: "Oops" if job.round > 1 else False).run().summary
    assert (summary["jobs"]["raised"], summary["reward"]) == (297, 0)


@pytest.mark.parametrize(
    "results",
    [Results(1, 2, b"", b""), Results(1, 1, b"\2", b""), Results(1, 1, b"", b"\1")],
)
def test_results_of_other_jobs_are_refused(results):
    site = Site(lambda agent, job: None)
    site.step()
    with pytest.raises(MalformedError):
        site.world.receive(0, results, 0)
