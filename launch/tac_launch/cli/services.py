"""The commands that start one process of a team."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tac_agents.common.errors import InputError, TacError
from tac_agents.common.lifetime import PATIENCE_SECONDS, Stop
from tac_agents.policies.variants import split_variant
from tac_launch.cli import options
from tac_launch.cli.run_flags import RunFlags, conclude, exit_as, flag_of, with_run_flags
from tac_launch.team.launcher_link import (
    OnceLog,
    follow_launcher,
    is_supervised,
    note,
    report_error,
    tell_launcher,
)
from tac_launch.team.signals import deferred_signals

if TYPE_CHECKING:
    from tac_agents.process.node import Node
    from tac_agents.process.workers.pipe import SidecarConfig
    from tac_agents.wire.transport.sockets import Network

DEFAULT_ADDRESS = "127.0.0.1:7400"
if TYPE_CHECKING:
    AgentPolicy = list[str] | None
    JobTimeout = float | None
else:
    AgentPolicy, JobTimeout = flag_of("agent_policy"), flag_of("job_timeout")


@with_run_flags
def world(
    flags: RunFlags,
    bind: Annotated[
        str | None,
        Option(
            envvar="TAC_BIND",
            metavar="HOST:PORT",
            help=f"Where to listen. Default: {DEFAULT_ADDRESS}, or where a resumed run did.",
        ),
    ] = None,
    key: options.Key = None,
    insecure: options.Insecure = False,
    resume: Annotated[bool, Option("--resume", help="Go on with the run in --out.")] = False,
    counter: Annotated[
        bool,
        Option("--counter/--no-counter", envvar="TAC_COUNTER", help="Wait for a counter to join."),
    ] = True,
    patience: options.Patience = PATIENCE_SECONDS,
) -> None:
    """Issue rounds to a team that joins from anywhere, and keep the run's journal.

    Example: tac world paper --bind 0.0.0.0:7400 --key team.key
    """
    with _process(key, insecure) as (network, stop), ExitStack() as cleanup:
        from tac_agents.process.node_config import check_patience
        from tac_agents.wire.transport.addresses import parse_address
        from tac_agents.wire.transport.sockets import QUIET_KEEPALIVE_SECONDS
        from tac_launch.team.resuming import reopen_run
        from tac_world.hosting.connections.listeners import listen
        from tac_world.hosting.timers.world import RecordingWorld
        from tac_world.hosting.world import World, WorldConfig
        from tac_world.results.recording import Recorder

        check_patience(patience)
        recorder = None
        if resume:
            recorder = cleanup.enter_context(reopen_run(flags.out, flags.given(), key is not None))
            if recorder.ledger.finished:
                note("every round of this run has been played")
                conclude(recorder.write_summary(), recorder.folder, flags.json)
                return
        spec = recorder.ledger.spec if recorder else flags.spec()
        before = recorder.ledger.opening if recorder and not bind else None
        wanted = parse_address(bind or (before and before.address) or DEFAULT_ADDRESS, "--bind")
        relay = spec.options.topology == "relay"
        serving: type[World | RecordingWorld] = World
        if spec.options.clock == "agents":
            serving, network.keepalive_seconds = RecordingWorld, QUIET_KEEPALIVE_SECONDS
        listeners = listen(network, wanted, relay, bool(before and before.any_relay_ports))
        if recorder is None:
            recorder = cleanup.enter_context(Recorder.create(flags.new_folder(), spec, "processes"))
        if is_supervised():
            tell_launcher(address=str(listeners.address))
            host = WorldConfig(
                stop, note, lambda rounds: tell_launcher(rounds=rounds), patience, counter
            )
            serving(recorder, listeners, host).serve()
            return
        from tac_launch.output.terminal import progress_bar

        note(f"the world listens on {listeners.address}; its run folder is {recorder.folder}")
        with progress_bar(spec.options.policy, spec.scenario.rounds) as progress:
            summary = serving(
                recorder, listeners, WorldConfig(stop, note, progress, patience, counter)
            ).serve()
        conclude(summary, recorder.folder, flags.json)


def agent(
    world: options.World = DEFAULT_ADDRESS,
    id: Annotated[
        int | None,
        Option("--id", envvar="TAC_ID", metavar="N", help="Default: the world assigns one."),
    ] = None,
    advertise: options.Advertise = None,
    key: options.Key = None,
    insecure: options.Insecure = False,
    policy: Annotated[
        str | None,
        Option(
            envvar="TAC_POLICY",
            metavar="MODULE:CLASS",
            help="Permit this policy of your own. The world names the others.",
        ),
    ] = None,
    agent_policy: AgentPolicy = None,
    worker: options.Worker = None,
    job_timeout: JobTimeout = None,
    state: Annotated[
        Path | None,
        Option(
            envvar="TAC_STATE",
            metavar="DIR",
            help="Under --clock agents: where it keeps its records, and what a restart needs.",
        ),
    ] = None,
    patience: options.Patience = PATIENCE_SECONDS,
    restartable: options.Restartable = False,
) -> None:
    """Join a world as one agent.

    Example: tac agent --world lab-1:7400 --key team.key
    """
    with _restarts_explained(restartable):
        from tac_agents.process.node_config import check_id, read_node_config

        check_id(id)
        config, others = (
            read_node_config(world, advertise, patience),
            (*map(_policy_in, agent_policy or ()),),
        )
        if worker is not None:
            from tac_agents.process.workers.loop import checked_seconds
            from tac_agents.process.workers.pipe import SidecarConfig

            limit = None if job_timeout is None else checked_seconds("--job-timeout", job_timeout)
            seat = (
                world,
                str(key) if key else None,
                id,
                advertise,
                insecure,
                policy,
                others,
                patience,
            )
            sidecar = SidecarConfig(
                *seat,
                limit,
                quiet=is_supervised(),
                supervised=True,
                state=str(state) if state else None,
            )
            _work(worker, sidecar, restartable)
        elif job_timeout is not None:
            raise InputError("--job-timeout: this agent has no jobs. Give --worker too.")
        else:
            with _process(key, insecure) as (network, stop):
                from tac_agents.process.driver import CoreDriver

                driver = CoreDriver(network, config, stop, note, id, policy, others)
                driver.state_folder = state
                _serve(driver, restartable)


def coordinator(
    world: options.World = DEFAULT_ADDRESS,
    advertise: options.Advertise = None,
    key: options.Key = None,
    insecure: options.Insecure = False,
    patience: options.Patience = PATIENCE_SECONDS,
) -> None:
    """Join a world as the coordinator, which the policies ctac and csb have.

    Example: tac coordinator --world lab-1:7400 --key team.key
    """
    with _process(key, insecure) as (network, stop):
        from tac_agents.process.driver import CoreDriver
        from tac_agents.process.node_config import read_node_config
        from tac_agents.wire.messages.base import COORDINATOR

        _serve(
            CoreDriver(
                network, read_node_config(world, advertise, patience), stop, note, COORDINATOR
            )
        )


def counter(
    world: options.World = DEFAULT_ADDRESS,
    dashboard: options.Dashboard = None,
    key: options.Key = None,
    insecure: options.Insecure = False,
    patience: options.Patience = PATIENCE_SECONDS,
    restartable: options.Restartable = False,
) -> None:
    """Join a world as the counter, which tallies the team's real traffic.

    Example: tac counter --world lab-1:7400 --key team.key --dashboard 127.0.0.1:8400
    """
    with (
        _restarts_explained(restartable),
        _process(key, insecure) as (network, stop),
        ExitStack() as cleanup,
    ):
        from tac_agents.process.node_config import read_node_config
        from tac_world.counter.service import Counter

        config, page = read_node_config(world, None, patience), None
        if dashboard is not None:
            from tac_agents.wire.transport.addresses import parse_address
            from tac_world.counter.dashboard import Dashboard

            address = parse_address(dashboard, "--dashboard")
            page = cleanup.enter_context(Dashboard(address, exposed=insecure or key is not None))
            note(f"the live page is at {page.url}")
            tell_launcher(page=page.url)
        _serve(Counter(network, config, stop, note, page), restartable)


@contextmanager
def _process(key: Path | None, insecure: bool) -> Iterator[tuple["Network", Stop]]:
    with deferred_signals() as stop:
        follow_launcher(stop)
        from tac_agents.wire.transport.keys import read_key
        from tac_agents.wire.transport.sockets import Network

        with Network(read_key(key) if key else None, insecure) as network:
            yield network, stop


@contextmanager
def _restarts_explained(restartable: bool) -> Iterator[None]:
    """An error that has a message would only come again, so a restart policy must not see it."""
    try:
        yield
    except TacError as error:
        if not restartable:
            raise
        report_error(str(error))


def _work(worker: str, sidecar_config: "SidecarConfig", restartable: bool) -> None:
    with deferred_signals() as stop:
        follow_launcher(stop)
        from tac_agents.process.workers.loop import Agent, SeatLostError
        from tac_agents.process.workers.supervision import SupervisedWorker

        code, status = [*sidecar_config.other_policies, sidecar_config.policy or ""], None
        entry = "tac_launch.team.worker_main"
        try:
            with SupervisedWorker(worker, entry, stop, OnceLog().write) as supervised:
                if supervised.start():
                    try:
                        with Agent(sidecar_config, code, lambda: bool(stop)) as member:
                            supervised.serve(member)
                    finally:
                        tell_launcher(exiting=True)
                    status = member.status
        except SeatLostError as error:
            if not restartable:
                raise
            report_error(str(error))
            raise SystemExit(128 + signal.SIGKILL) from None
        if not is_supervised():
            note("stopped" if stop else f"the run is {status}")
            exit_as("complete" if restartable else status or "interrupted", None)


def _policy_in(pair: str) -> str:
    return split_variant(pair.partition("=")[2])[0]


def _serve(node: "Node", restartable: bool = False) -> None:
    finish = node.run()
    if is_supervised() and finish.leave:
        return  # The launcher has the world's word for how the run ended.
    if finish.status != "failed":
        note(f"the run is {finish.status}" if finish.leave else "stopped")
    if not (restartable and finish.status == "interrupted"):
        exit_as(finish.status, f"the run has failed: {finish.reason}")
