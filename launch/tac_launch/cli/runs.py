"""The commands that play whole runs on this machine."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tac_launch.cli import options
from tac_launch.cli.run_flags import RunFlags, conclude, exit_as, with_run_flags
from tac_launch.team.launcher_link import note
from tac_launch.team.signals import deferred_signals

if TYPE_CHECKING:
    from tac_world.problem.spec import RunSpec


@with_run_flags
def run(
    flags: RunFlags,
    worker: options.Worker = None,
    key: options.Key = None,
    dashboard: options.Dashboard = None,
    insecure: options.Insecure = False,
) -> None:
    """Run a team as real processes on this machine, and measure its traffic.

    Example: tac run split --policy dtac-plus --seed 3
    """
    with deferred_signals() as stop:
        from tac_launch.output.terminal import progress_bar
        from tac_launch.team.launch import Launch, outcomes_with
        from tac_launch.team.supervisor import run_processes

        typed = flags.typed
        spec = flags.spec(outcomes=outcomes_with(worker, typed.get("outcomes"), typed.get("clock")))
        _check_deployment([spec], key, dashboard)
        folder = flags.new_folder()
        with progress_bar(spec.options.policy, spec.scenario.rounds) as progress:
            launch = Launch(key, dashboard, insecure, note, progress, worker=worker)
            summary = run_processes(spec, folder, launch, stop)
        conclude(summary, folder, flags.json)


@with_run_flags
def simulate(flags: RunFlags) -> None:
    """Play the same run as `tac run` in one process, with no sockets.

    Example: tac simulate paper --set heartbeat=200 --json
    """
    with deferred_signals() as stop:
        from tac_launch.output.terminal import progress_bar
        from tac_launch.simulation.simulator import run_simulation
        from tac_launch.team.capacity import check_capacity_to_simulate

        spec = flags.spec()
        check_capacity_to_simulate(spec)
        folder = flags.new_folder()
        with progress_bar(spec.options.policy, spec.scenario.rounds) as progress:
            summary = run_simulation(spec, folder, stop, progress)
        conclude(summary, folder, flags.json)


@with_run_flags
def compare(
    flags: RunFlags,
    policies: options.Policies = "ctac,dtac,dtac-plus,dtac-adaptive,independent",
    seeds: Annotated[
        int, Option(metavar="N", help="Play so many seeds from --seed on, and give the means.")
    ] = 1,
    worker: options.Worker = None,
    key: options.Key = None,
) -> None:
    """Run policies as real processes on the same seeds, and set each beside C-TAC.

    Example: tac compare paper --policies dtac,dtac-plus
    """
    with deferred_signals() as stop:
        from tac_launch.output import display
        from tac_launch.studies import comparison
        from tac_launch.team.launch import Launch, outcomes_with

        given = flags.given()
        given["outcomes"] = outcomes_with(worker, given.get("outcomes"), given.get("clock"))
        specs = comparison.specs_of(policies, given)
        seeds_played = comparison.seeds_from(specs[0].options.seed, seeds)
        _check_deployment([each.spec for each in specs], key, None)
        folder = flags.new_folder("compare")
        launch = Launch(key, note=note, worker=worker)
        summary = comparison.compare(specs, seeds_played, folder, launch, stop)
        if flags.json:
            display.show_json(summary)
        else:
            comparison.show_comparison(summary, folder)
        exit_as(summary["status"], summary["reason"])


def _check_deployment(specs: Sequence["RunSpec"], key: Path | None, dashboard: str | None) -> None:
    """Refuse what can be told to be wrong before any folder or process is made."""
    from tac_agents.wire.transport.addresses import parse_address
    from tac_launch.team.supervisor import check_keys

    if key is not None:
        for spec in specs:
            check_keys(key, spec)
    if dashboard is not None:
        parse_address(dashboard, "--dashboard")
