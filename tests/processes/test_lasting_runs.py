"""A world that goes on after a resume with fewer agents, and after more faults than it lists."""

from teams import customized, wait_for_round


def test_a_resumed_world_goes_on_without_an_agent_that_is_gone_for_good(tac):
    world = tac.world("--agents", 3, "--rounds", 300, "--pace", 0.01, "--no-counter")
    agents = tac.agents(world, 3)
    wait_for_round(world.folder, 20)
    world.kill()
    agents[1].kill()
    summary = tac.summary("world", "--resume", "--out", world.folder, "--no-counter")
    assert (summary["status"], summary["rounds"]) == ("complete", 300)
    assert ("agent_lost", 1) in [(fault["kind"], fault["agent"]) for fault in summary["faults"]]


def test_faults_reach_the_log_after_the_summarys_list_is_full(tac):
    (tac.folder / "sitecustomize.py").write_text(
        "from tac_world.results.accounting import ledger\nledger.MAX_LISTED_FAULTS = 0\n"
    )
    options = ("--agents", 2, "--rounds", 100_000, "--pace", 0.01, "--no-counter")
    world = tac.world(*options, environment=customized(tac.folder))
    agents = tac.agents(world, 2)
    wait_for_round(world.folder, 5)
    agents[1].process.terminate()
    assert world.expect(r"round [\d,]+: agent 1 was stopped")
