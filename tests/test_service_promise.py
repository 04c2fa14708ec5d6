"""A service's state folder from any release goes on in every later one, and has a lock.

The stored folder is that of a service that was killed in its third run, with jobs handed out. It
ran with `--keep 2`, and its workers had begun jobs up to round 466.
"""

import shutil
import signal
from pathlib import Path

import pytest

from services import Site

STORED = Path(__file__).parent / "fixtures" / "service-format-1"
LAST_JOB_ROUND = 466


@pytest.mark.processes
def test_a_stored_service_goes_on_with_its_plan_and_its_rounds_and_is_locked_meanwhile(tac):
    site = Site(tac, "paced", "--rounds", 200, "--no-counter")
    shutil.copytree(STORED, site.state, symlinks=True)
    site.write_scenario(3, "lift", "sweep")
    service = site.serve()
    second = tac("serve", "site.toml", "--state", site.state, "--bind", "127.0.0.1:0", status=2)
    assert "another process is using" in second.errors
    for agent in range(3):
        site.agent(agent)
    site.wait_for_rounds(10)
    service.signal(signal.SIGTERM)
    service.finish(0)
    assert site.plans(0)[:10] == [{"lift": 2, "sweep": 1}] * 10
    assert min(site.jobs())[0] > LAST_JOB_ROUND
    assert site.summaries()[-1]["warm_start"]["trials"] > 800
