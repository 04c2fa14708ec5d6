"""A team on its own timers, where each process has a machine of its own or a distant link."""

import shutil
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import field_team
from field_team import jobs_in, reach_round, repeated, rounds_to_recover
from namespaces import Lan, require
from tac_agents.wire.transport.keys import write_key

pytestmark = pytest.mark.realtime
WORK = "--worker=site_work:work"


def collected(tac, world):
    summary = tac.summary("collect", world.folder, *(f"state-{agent}" for agent in range(4)))
    jobs = jobs_in(tac.folder)
    assert summary["status"] == "complete"
    assert 0 <= summary["jobs"]["handed"] - len(jobs) <= summary["jobs"]["lost"]
    assert not repeated(jobs)
    return summary, jobs


def test_both_sides_of_a_real_partition_play_on_and_agree_again_with_no_world(tac):
    field_team.prepare(tac.folder)
    write_key(tac.folder / "team.key")
    with Lan() as lan:
        home, *machines = (lan.machine() for _ in range(5))
        options = (*field_team.OPTIONS, "--rounds=2400", "--no-counter", "--key=team.key")
        world = tac.world("site.toml", *options, bind="0.0.0.0:7400", prefix=home.prefix)
        place = ("--world", home.at(7400), "--key=team.key", WORK)
        team = [
            tac.start("agent", *place, f"--id={n}", f"--state=state-{n}", prefix=machine.prefix)
            for n, machine in enumerate(machines)
        ]
        reach_round(tac.folder, 1)
        lan.black_hole(home)
        reach_round(tac.folder, 600)
        for machine in machines[:2]:
            machine.ignore(*machines[2:])
        for machine in machines[2:]:
            machine.ignore(*machines[:2])
        (tac.folder / "side").write_text("0 1")
        cut = reach_round(tac.folder, 1)
        reach_round(tac.folder, cut + 800)
        (tac.folder / "side").unlink()
        for machine in machines:
            machine.firewall()
        healed = reach_round(tac.folder, 1)
        for agent in team:
            agent.finish()
        world.kill()
    summary, jobs = collected(tac, world)
    before = [job for job in jobs if job[0] < healed]
    recoveries = [rounds_to_recover(before, cut, side) for side in ((0, 1), (2, 3))]
    recoveries.append(rounds_to_recover(jobs, healed, (0, 1, 2, 3)))
    print("rounds to recover:", recoveries)
    assert max(recoveries) <= 500
    assert {each["status"] for each in summary["members"]} == {"ok"}


def test_the_team_outlives_its_world_a_change_and_a_restart_over_100_ms_of_delay(tac):
    require(shutil.which("wirefilter"), "install vde-switch and vde-wirefilter")
    field_team.prepare(tac.folder)
    write_key(tac.folder / "team.key")
    with Lan() as lan, ExitStack() as cleanup, TemporaryDirectory() as sockets:
        home, *machines = lan.distant_machines(5, 0.1, Path(sockets), cleanup)
        options = [each for each in field_team.OPTIONS if not each.startswith("--lag")]
        options += ["--rounds=2800", "--no-counter", "--key=team.key"]
        world = tac.world("site.toml", *options, bind="0.0.0.0:7400", prefix=home.prefix)

        def start(agent):
            place = ("--world", home.at(7400), "--key=team.key", f"--state=state-{agent}", WORK)
            surroundings = {"prefix": machines[agent].prefix, "environment": field_team.HARDER}
            return tac.start("agent", *place, f"--id={agent}", **surroundings)

        team = [start(agent) for agent in range(4)]
        lag = int(world.expect(r"chose --lag (\d+)")[1])
        recoveries = field_team.outlive_the_world(tac.folder, world, team, start)
    print("lag:", lag, "rounds to recover:", recoveries)
    assert lag >= 60  # Twice the round trip, and the margin.
    assert max(recoveries) <= 500
    summary, _ = collected(tac, world)
    assert {each["status"] for each in summary["members"]} == {"ok"}
