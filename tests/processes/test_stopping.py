"""However a run on one machine ends, no process is left and the results are readable."""

import json
import signal

import pytest

from teams import is_alive, simulated, wait_for, wait_for_round

ENDLESS = ("--rounds", 10_000_000, "--lockstep", "--out", "run", "--json")


def running(tac, *options):
    launcher = tac.start("run", *ENDLESS, *options)
    wait_for_round(tac.folder / "run", 20)
    return launcher, launcher.children()


def stored(tac):
    return json.loads((tac.folder / "run" / "summary.json").read_text())


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_ends_every_process_and_keeps_the_rounds(tac, number, status):
    launcher, children = running(tac)
    assert sorted(children) == [*(f"agent {n}" for n in range(5)), "counter", "world"]
    launcher.signal(number)
    summary = launcher.summary(status)
    assert not any(map(is_alive, children.values()))
    assert summary == stored(tac) == tac.summary("replay", "run")
    assert summary["status"] == "interrupted"
    assert summary["trace_digest"] == simulated(rounds=summary["rounds"])["trace_digest"]


def test_a_signal_ends_a_run_whose_processes_are_all_stalled(tac):
    launcher, children = running(tac)
    for child in children.values():
        child.suspend()
    launcher.signal(signal.SIGINT)
    assert launcher.summary(130)["status"] == stored(tac)["status"] == "interrupted"
    assert not any(map(is_alive, children.values()))


def test_a_signal_during_start_up_leaves_a_summary(tac):
    launcher = tac.start("run", *ENDLESS)
    children = wait_for(launcher.children, "the world's process")
    launcher.signal(signal.SIGINT)
    assert launcher.summary(130)["status"] == "interrupted"
    assert not any(map(is_alive, children.values()))


def test_a_signal_ends_a_simulation(tac):
    simulation = tac.start("simulate", *ENDLESS)
    wait_for_round(tac.folder / "run", 20)
    simulation.signal(signal.SIGTERM)
    assert simulation.summary(143)["status"] == stored(tac)["status"] == "interrupted"


def test_no_child_outlives_a_launcher_that_is_killed_outright(tac):
    launcher, children = running(tac)
    launcher.process.kill()
    wait_for(lambda: not any(map(is_alive, children.values())), "the children to end", 30)
    assert tac.summary("replay", "run")["status"] == "interrupted"


@pytest.mark.parametrize("victim", ["world", "coordinator"])
def test_the_death_of_an_essential_child_ends_the_run_and_names_it(tac, victim):
    launcher, children = running(tac, "--policy", "ctac", "--agents", 2)
    children[victim].kill()
    summary = launcher.summary(1)
    assert f"the {victim} (process {children[victim].pid}) died of SIGKILL" in launcher.errors
    assert summary["status"] == stored(tac)["status"] == "failed"
    assert summary["rounds"] >= 20
    assert not any(map(is_alive, children.values()))


def test_the_run_ends_when_its_last_agent_dies(tac):
    launcher, children = running(tac, "--agents", 2)
    children["agent 0"].kill()
    launcher.expect(r"agent 0 \(process \d+\) died of SIGKILL")
    children["agent 1"].kill()
    assert "every agent is gone; last, agent 1" in launcher.summary(1)["reason"]


def test_a_world_by_hand_takes_its_team_down_with_it(tac):
    world = tac.world("--rounds", 10_000_000, "--agents", 2, "--lockstep")
    others = [*tac.agents(world, 2), tac.counter(world)]
    wait_for_round(world.folder, 20)
    world.signal(signal.SIGINT)
    assert world.summary(130)["status"] == "interrupted"
    for command in others:
        assert "the run is interrupted" in command.finish(130).errors
