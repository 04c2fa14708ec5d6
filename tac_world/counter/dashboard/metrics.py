"""`/metrics`: the run as Prometheus series. docs/dashboard.md has the table."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from tac_agents.common.escaping import escape_controls
from tac_agents.wire.messages.telemetry import Health
from tac_world.counter.dashboard.shared_view import SharedView, Snapshot, State

Samples = Iterable[tuple[Sequence[object], float | None]]
"""Label values, and a figure. One that is unknown gets no series."""

_TRAFFIC = {
    "sends": "Messages sent. A broadcast counts once.",
    "messages": "Messages delivered. A broadcast counts once for each peer.",
    "payload_bytes": "Encoded bytes of the messages delivered.",
    "wire_bytes": "TCP payload of the messages delivered, framing and encryption included.",
    "relay_messages": "Messages on the hop into the relay.",
    "relay_wire_bytes": "TCP payload on the hop into the relay.",
}


def encode_metrics(shared_view: SharedView, accept: str) -> tuple[bytes, str]:
    """The series in the format that the scraper asks for, and its content type."""
    registry = CollectorRegistry()
    registry.register(_RunCollector(shared_view))
    encode, content_type = choose_encoder(accept)
    return encode(registry), content_type


class _RunCollector(Collector):
    def __init__(self, shared_view: SharedView) -> None:
        self._shared_view = shared_view

    def collect(self) -> Iterator[Metric]:
        state, snapshot = self._shared_view.view()
        states = [([each], each == state) for each in get_args(State)]
        yield _gauge("run_state", "1 for the state that the run is in.", states, "state")
        if snapshot is not None:
            for part in (_course, _traffic, _agents, _tasks):
                yield from part(snapshot)


def _course(snapshot: Snapshot) -> Iterator[Metric]:
    briefing, progress = snapshot.briefing, snapshot.progress
    what = [([briefing.policy, snapshot.true_tasks.seed], 1)]
    yield _gauge("run_info", "Always 1. Its labels say what runs.", what, "policy", "seed")
    yield _counter("rounds", "Rounds played.", [((), progress.rounds)])
    yield _gauge("rounds_planned", "Rounds in the whole run.", [((), briefing.problem.rounds)])
    yield _counter("reward", "Reward that the team has earned.", [((), progress.reward)])
    yield _counter("regret", "Expected reward lost against the best plan.", [((), progress.regret)])
    syncs = [([cause], count) for cause, count in progress.syncs.items()]
    yield _counter("syncs", "Belief synchronizations.", syncs, "cause")
    models = zip((["broadcast"], ["unicast"]), progress.cost, strict=True)
    yield _counter("model_messages", "Messages by the paper's cost models.", models, "model")


def _traffic(snapshot: Snapshot) -> Iterator[Metric]:
    tally = snapshot.tally
    for field, meaning in _TRAFFIC.items():
        classes = [([name], getattr(totals, field)) for name, totals in tally.classes.items()]
        yield _counter(f"traffic_{field}", meaning, classes, "class")
    yield _counter("connections", "Connections made.", [((), tally.connections)])
    yield _counter("setup_wire_bytes", "TCP payload of handshakes.", [((), tally.setup_bytes)])
    rejected = [((), tally.rejected)]
    yield _counter("rejected_messages", "Malformed messages that the team dropped.", rejected)


def _agents(snapshot: Snapshot) -> Iterator[Metric]:
    health = snapshot.progress.health
    census = [([word], health.count(word)) for word in get_args(Health)]
    yield _gauge("agents", "Agents by health.", census, "health")
    playing = [([agent], word == "playing") for agent, word in enumerate(health)]
    yield _gauge("agent_playing", "1 while the agent is in play.", playing, "agent")
    volumes = [
        ([agent, direction], sum(pair[side][2] for pair in classes.values()))
        for agent, classes in snapshot.tally.by_agent.items()
        for side, direction in enumerate(("sent", "received"))
    ]
    meaning = "TCP payload between an agent and its peers and world."
    yield _counter("agent_wire_bytes", meaning, volumes, "agent", "direction")


def _tasks(snapshot: Snapshot) -> Iterator[Metric]:
    true_tasks, progress, (_, bounds) = snapshot.true_tasks, snapshot.progress, snapshot.belief
    places = zip(progress.assignment, progress.health, strict=False)
    sizes = Counter(task for task, health in places if health == "playing")
    labels = list(enumerate(true_tasks.names))
    columns: dict[str, tuple[str, Sequence[int | None]]] = {
        "agents": ("Agents on the task.", [sizes[task] for task, _ in labels]),
        "threshold": ("The task's true threshold.", true_tasks.thresholds),
        "threshold_low": ("The team's lower bound on it.", [low for low, _ in bounds]),
        "threshold_high": ("The least team that has succeeded.", [high for _, high in bounds]),
    }
    for name, (meaning, values) in columns.items():
        yield _gauge(f"task_{name}", meaning, zip(labels, values, strict=False), "task", "name")


def _counter(name: str, meaning: str, samples: Samples, *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"tac_{name}", meaning, labels=labels), samples)


def _gauge(name: str, meaning: str, samples: Samples, *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"tac_{name}", meaning, labels=labels), samples)


def _filled(family: CounterMetricFamily | GaugeMetricFamily, samples: Samples) -> Metric:
    for labels, value in samples:
        if value is not None:
            texts = [escape_controls(str(label), keep="\n") for label in labels]
            family.add_metric(texts, float(value))
    return family
