"""A service's team as it comes and goes, and a resumed run whose agents are all new."""

import signal
import subprocess

import psutil
import pytest

from services import Site
from tac_launch import open_run
from teams import journal_summary, simulated, wait_for, wait_for_round

SMALL = {"lift": 2, "sweep": 1}
ON_TIMERS = pytest.param("agents", marks=pytest.mark.realtime)


def started(tac, clock, agents, *options):
    site = Site(tac, clock, "--no-counter", *options)
    site.write_scenario(3, "lift", "sweep")
    return site, site.serve(), [site.agent(id) for id in range(agents)]


@pytest.mark.parametrize("clock", ["paced", ON_TIMERS])
def test_agents_are_restarted_one_at_a_time_with_no_job_lost(tac, clock):
    site, service, agents = started(tac, clock, 3, "--rounds", 100_000)
    site.wait_for_plan(**SMALL)
    for id, agent in enumerate(agents):
        agent.signal(signal.SIGTERM)
        agent.finish(0)
        site.agent(id)
        site.wait_for_plan(**SMALL)
    service.signal(signal.SIGTERM)
    summary = service.summary()
    assert (summary["jobs"]["lost"], summary["jobs"]["handed"]) == (0, len(site.jobs("ended")))
    assert not site.repeated_jobs()
    if clock != "agents":  # There, an agent that a busy machine holds up skips rounds.
        assert len(site.jobs()) == sum(len(team) for _, _, team, rank, _ in site.jobs() if not rank)


@pytest.mark.parametrize("clock", ["world", ON_TIMERS])
def test_sigterm_lets_the_running_jobs_finish(tac, clock):
    site, service, [agent] = started(tac, clock, 1, "--min-agents", 1)
    site.wait_for_plan(sweep=1)
    (tac.folder / "hold").touch()
    wait_for(lambda: site.jobs("held"), "a job that is held up")
    agent.signal(signal.SIGTERM)
    service.signal(signal.SIGTERM)
    with pytest.raises(subprocess.TimeoutExpired):
        agent.process.wait(3)  # An agent of a single run gives up on its job sooner.
    assert service.process.poll() is None
    (tac.folder / "hold").unlink()
    agent.finish(0)
    jobs = service.summary()["jobs"]
    assert (jobs["lost"], jobs["handed"]) == (0, len(site.jobs()))
    assert len(site.jobs("ended")) == len(site.jobs())


def test_a_team_that_is_all_new_goes_on_with_the_plan_and_a_smaller_one_has_a_spare(tac):
    site, service, agents = started(tac, "paced", 3, "--rounds", 100_000, "--keep", 1)
    site.wait_for_plan(**SMALL)
    service.signal(signal.SIGHUP)
    service.expect("nothing has changed")
    for process in (service, *agents):
        process.kill()
    site.wait_for_workers_to_end()
    killed_at, service = site.last_round(), site.serve()
    agents = [site.agent(id) for id in range(3)]
    service.expect("run 1 is interrupted .* every agent is new")
    site.wait_for_plan(**SMALL)
    site.write_scenario(2, "lift", "sweep")
    service.signal(signal.SIGHUP)
    agents[2].expect("waiting for a place")
    spare = site.agent(7)
    spare.expect("waiting for a place")
    spare.signal(signal.SIGTERM)
    spare.finish(0)
    site.wait_for_plan(lift=2)
    assert site.last_round() > killed_at
    assert not site.repeated_jobs()
    assert [run.name for run in (site.state / "runs").iterdir()] == ["000003"]


@pytest.mark.realtime
def test_short_runs_with_stand_ins_take_in_an_agent_that_has_no_id(tac):
    timers = ("--clock", "agents", "--pace", 0.02, "--lag", 10, "--rounds", 25)
    options = ("--agents", 2, "--min-agents", 1, "--no-counter", "--bind", "127.0.0.1:0")
    service = tac.start("serve", "--state", "state", *timers, *options)
    service.address = service.expect(r"listens on (\S+);")[1]
    [first] = tac.agents(service, 1)
    service.expect("run 1 is complete")
    stand_ins = psutil.Process(first.pid).children()
    tac.start("agent", "--world", service.address)
    service.expect("has begun with 2 agents")
    service.expect("is complete")
    assert psutil.Process(first.pid).children() == stand_ins != []


def test_a_resumed_run_gives_its_trials_to_a_new_team_and_to_later_newcomers(tac):
    options = ("--policy", "dtac", "--agents", 2, "--rounds", 10**6, "--no-counter")
    world = tac.world(*options, "--pace", 0.001)
    agents = tac.agents(world, 2)
    wait_for_round(world.folder, 1_000)
    for process in (world, *agents):
        process.kill()
    world = tac.world("--resume", "--out", world.folder, "--no-counter")
    agents = tac.agents(world, 2)
    first = int(world.expect(r"round ([\d,]+): every agent is new, and is")[1].replace(",", ""))
    wait_for_round(world.folder, first + 100)
    for process in (world, agents[1]):
        process.kill()
    world = tac.world("--resume", "--out", world.folder, "--no-counter", bind=world.address)
    tac.start("agent", "--world", world.address, "--id", 1)
    again = int(world.expect(r"round ([\d,]+): agent 1 is back")[1].replace(",", ""))
    wait_for_round(world.folder, again + 200)
    world.signal(signal.SIGINT)
    world.finish(130)
    regret, cold = open_run(world.folder).regret, simulated(agents=2, rounds=100)["regret"]
    assert regret[first - 1 : first + 99].sum() < cold / 4
    assert regret[again + 99 : again + 199].sum() < cold / 4
    kinds = [fault["kind"] for fault in journal_summary(world.folder)["faults"]]
    assert (kinds.count("beliefs_restored"), kinds.count("beliefs_lost")) == (1, 0)
