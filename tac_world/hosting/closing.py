"""After the rounds: collect each process's last word and the counter's tally, then let all go."""

from collections.abc import Callable
from concurrent import futures
from contextlib import suppress

from tac_agents.errors import RunError, TacError
from tac_agents.process import TICK_SECONDS, Stop
from tac_agents.wire.messages import COORDINATOR, COUNTER
from tac_agents.wire.session import Finish, RunStatus
from tac_agents.wire.telemetry import Closing
from tac_world.hosting.environment_thread import EnvironmentThread
from tac_world.hosting.reception import Reception
from tac_world.hosting.telemetry import Reporter
from tac_world.ledger import Ledger
from tac_world.records import Ended
from tac_world.summary import closing_record

HURRY_SECONDS = 0.6
"""For each of the three waits of a run that is cut short, so that it is over within 3 s."""


def close_run(
    reception: Reception,
    reporter: Reporter,
    ledger: Ledger,
    environment: EnvironmentThread | None,
    status: RunStatus,
    reason: str,
    stop: Stop,
) -> Ended:
    seats = reception.seating.seats
    allowance = ledger.spec.options.deadline if status == "complete" else HURRY_SECONDS

    def wait_until(done: Callable[[], bool], seconds: float = allowance) -> None:
        began_at = reception.clock.advance()
        while not done():
            if reception.clock.now - began_at > (min(seconds, HURRY_SECONDS) if stop else seconds):
                return
            reception.wait(TICK_SECONDS)
            reception.publish_roster()

    if environment is not None:
        closed = environment.close()
        wait_until(lambda: bool(futures.wait([closed], TICK_SECONDS).done))
        if closed.done() and isinstance(error := closed.exception(0), TacError) and not reason:
            status, reason = "failed", str(error)
    reason = reason[:2_000]
    if reception.begun:
        players = {node: seat for node, seat in seats.items() if node != COUNTER}
        reception.deliver([(node, Finish(status, reason)) for node in players])
        wait_until(lambda: all(n in reception.last_words or n not in seats for n in players))
        agents = ledger.spec.scenario.agents
        lives = {(author % agents, author) for author in ledger.authors}
        lives |= {(node, seat.author) for node, seat in players.items()}
        done = tuple(sorted(node for node in reception.last_words if node in players))
        closing = Closing(status, tuple(sorted(lives)), done, allowance / 2)

        def tallied() -> bool:
            reporter.report([node for node in done if node != COORDINATOR], closing)
            return reception.tally is not None or COUNTER not in seats

        wait_until(tallied)
        with suppress(RunError):  # The closing record reports a journal that takes no more.
            if status == "complete":
                for node in sorted(set(players) - set(done) - {COORDINATOR}):
                    ledger.fault("agent_lost", node, f"agent {node} gave no last word")
            if reception.tally is None and (COUNTER in seats or COUNTER in reception.departures):
                ledger.fault("counter_lost", None, "the counter gave no tally")
    reception.dismiss(Finish(status, reason, leave=True))
    return closing_record(status, reason, reception.last_words, reporter.final_tally())
