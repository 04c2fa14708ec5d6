"""compose.service.yml: a team that works, comes back from crashes, and grows."""

import json
import re
import signal

import pytest

from browser import fetch, scrape
from containers.engine import COMPOSE, docker
from containers.test_running_team import LOGGED_WORKER, TWO_TASKS, send_signal
from teams import wait_for

pytestmark = [pytest.mark.docker, pytest.mark.timeout(2_400)]


def test_a_service_restarts_by_itself_and_takes_a_new_agent(project):
    (project.folder / "logged.py").write_text(LOGGED_WORKER)
    (project.folder / "two.toml").write_text(TWO_TASKS)
    project.command = (*COMPOSE, "--file", "compose.service.yml")
    project.variables |= {"TAC_SCENARIO": "two.toml", "TAC_WORKER": "logged:work", "TAC_PACE": 0.05}
    project.variables |= {"TAC_ROUNDS": 60, "TAC_LOG_FORMAT": "json"}
    project.compose("up", "--wait", TAC_AGENTS=2)
    (service,), (counter,) = project.service("service"), project.service("counter")
    url = f"http://{docker('port', counter.id, 8400)}/"

    def successes(task):
        return scrape(url).get("tac_jobs_total", {}).get((task, "succeeded"), 0)

    def await_work(task):
        before = successes(task)
        wait_for(lambda: successes(task) > before + 100, f"work on {task}")
        assert fetch(url, "/readyz").status == 200

    await_work("heavy")
    for container in (service, project.service("agent")[0]):
        assert container.credentials()["Uid"] == ["10001"] * 4
        send_signal(container, signal.SIGKILL)
        wait_for(lambda each=container: each.inspect()["RestartCount"], "a restart")
        await_work("heavy")
    project.compose("up", "--wait", TAC_AGENTS=3)
    await_work("light")
    assert scrape(url)["tac_agents"]["playing",] == 3

    project.compose("stop")
    assert {status for each in project.exit_statuses().values() for status in each} == {0}
    assert all(json.loads(line)["time"] for line in counter.log().splitlines())
    for agent in project.service("agent"):
        jobs = re.findall(r"^job \d+$", agent.log(), re.M)
        assert len(set(jobs)) == len(jobs) > 0
