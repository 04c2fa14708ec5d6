"""`tac serve` with real processes."""

import signal

import pytest

from services import Site
from teams import wait_for

SMALL, LARGE = {"lift": 2, "sweep": 1}, {"dig": 4}


@pytest.mark.parametrize("clock", ["world", pytest.param("agents", marks=pytest.mark.realtime)])
def test_a_service_returns_to_the_best_plan_after_each_event(tac, clock):
    site = Site(tac, clock, "--rounds", 150)
    site.write_scenario(3, "lift", "sweep")
    service = site.serve()
    counter = tac.start("counter", "--world", site.address)
    agents = [site.agent(id) for id in range(3)]
    site.wait_for_plan(**SMALL)

    agents.append(site.agent(3))
    agents[3].expect("waiting for a place")
    site.write_scenario(4, "lift", "sweep", "dig")
    site.wait_for_plan(**LARGE)

    (tac.folder / "site.toml").write_text("agents = 4\ntasks = [")
    service.expect("error: .*site.toml.* previous scenario stays in force")
    site.wait_for_plan(**LARGE)

    service.signal(signal.SIGTERM)
    service.finish(0)
    assert len(site.jobs()) == len(site.jobs("ended"))
    assert len(site.jobs()) == sum(summary["jobs"]["handed"] for summary in site.summaries())
    stopped_at, service = site.last_round(), site.serve()
    site.wait_for_rounds(15)
    first_jobs = sorted(job for job in site.jobs() if job[0] > stopped_at)[:40]
    assert {(task, len(team)) for _, task, team, *_ in first_jobs} == {("dig", 4)}

    service.kill()
    runs, service = site.runs_over(), site.serve()
    wait_for(lambda: site.runs_over() > runs, "the end of the run that was cut off")
    site.wait_for_plan(**LARGE)

    for process in (service, counter, *agents):
        process.signal(signal.SIGTERM)
        process.finish(0)
    assert not site.repeated_jobs()
    assert len({job[-1] for job in site.jobs()}) == 4, "a worker was restarted"
    assert (site.state / "latest").resolve() == max((site.state / "runs").iterdir())
