"""The commands that play whole runs on this machine."""

from pathlib import Path

from tac_launch.cli import options
from tac_launch.cli.run_flags import RunFlags, conclude, exit_as, with_run_flags
from tac_launch.team.launcher_link import note
from tac_launch.team.signals import deferred_signals


@with_run_flags
def run(
    flags: RunFlags,
    worker: options.Worker = None,
    outcomes: options.Outcomes = None,
    job_timeout: options.JobTimeout = None,
    key: options.Key = None,
    dashboard: options.Dashboard = None,
    insecure: options.Insecure = False,
) -> None:
    """Run a team as real processes on this machine, and measure its traffic.

    Example: tac run split --policy dtac-plus --seed 3
    """
    with deferred_signals() as stop:
        from tac_launch.output.terminal import progress_bar
        from tac_launch.team.supervisor import Launch, outcomes_with, run_processes

        spec = flags.spec(outcomes=outcomes_with(worker, outcomes), job_timeout=job_timeout)
        _check_deployment(key, dashboard)
        folder = flags.new_folder()
        with progress_bar(flags.policy, spec.scenario.rounds) as progress:
            launch = Launch(key, dashboard, insecure, note, progress, worker=worker)
            summary = run_processes(spec, folder, launch, stop)
        conclude(summary, folder, flags.json)


@with_run_flags
def simulate(flags: RunFlags, link: options.Link = None) -> None:
    """Play the same run as `tac run` in one process, with no sockets.

    Example: tac simulate paper --set heartbeat=200 --json
    """
    with deferred_signals() as stop:
        from tac_launch.output.terminal import progress_bar
        from tac_launch.simulation.simulator import run_simulation
        from tac_launch.team.capacity import check_capacity_to_simulate

        spec = flags.spec(link=link)
        check_capacity_to_simulate(spec)
        folder = flags.new_folder()
        with progress_bar(flags.policy, spec.scenario.rounds) as progress:
            summary = run_simulation(spec, folder, stop, progress)
        conclude(summary, folder, flags.json)


def compare(
    scenario: options.Scenario = "paper",
    policies: options.Policies = "ctac,dtac,dtac-plus,independent",
    seed: options.Seed = 0,
    rounds: options.Rounds = None,
    agents: options.Agents = None,
    topology: options.Topology = "mesh",
    graph: options.Graph = "complete",
    lag: options.Lag = 0,
    key: options.Key = None,
    link: options.Link = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Run policies as real processes on one seed, and set each beside C-TAC.

    Example: tac compare paper --policies dtac,dtac-plus
    """
    with deferred_signals() as stop:
        from tac_launch.output import display
        from tac_launch.studies import comparison
        from tac_world.problem.spec import make_spec
        from tac_world.results.files import new_folder

        specs = [
            make_spec(
                scenario,
                policy=name,
                seed=seed,
                rounds=rounds,
                agents=agents,
                topology=topology,
                link=link,
                graph=graph,
                lag=lag,
            )
            for name in comparison.policy_names(policies)
        ]
        _check_deployment(key, None)
        folder = new_folder(out, f"{Path(scenario).stem}-compare")
        summary = comparison.compare(specs, folder, key, stop)
        if json:
            display.show_json(summary)
        else:
            comparison.show_comparison(summary, folder)
        exit_as(summary["status"], summary["reason"])


def _check_deployment(key: Path | None, dashboard: str | None) -> None:
    """Refuse what can be told to be wrong before any folder or process is made."""
    from tac_agents.wire.transport.addresses import parse_address
    from tac_agents.wire.transport.keys import read_key

    if key is not None:
        read_key(key)
    if dashboard is not None:
        parse_address(dashboard, "--dashboard")
