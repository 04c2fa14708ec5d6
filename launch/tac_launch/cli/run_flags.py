"""The run options, declared once for `run`, `simulate` and `world`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from tac_agents.common.errors import RunError
from tac_agents.common.limits import DEADLINE_SECONDS
from tac_launch.cli import options
from tac_launch.team.launcher_link import note

if TYPE_CHECKING:
    from tac_world.problem.spec import RunSpec
    from tac_world.results.summary import Summary


@dataclass
class RunFlags:
    context: typer.Context
    scenario: options.Scenario = "paper"
    policy: options.Policy = "dtac"
    seed: options.Seed = 0
    rounds: options.Rounds = None
    agents: options.Agents = None
    settings: options.Settings = None
    lockstep: options.Lockstep = False
    pace: options.Pace = 0.0
    loss: options.Loss = 0.0
    topology: options.Topology = "mesh"
    deadline: options.Deadline = DEADLINE_SECONDS
    think_limit: options.ThinkLimit = None
    environment: options.Environment = None
    warm_start: options.WarmStart = None
    graph: options.Graph = "complete"
    lag: options.Lag = 0
    agent_policy: options.AgentPolicy = None
    out: options.Out = None
    json: options.Json = False

    def given(self) -> dict[str, Any]:
        """The arguments of `make_spec` that the user gave, on the command line or in a variable."""
        sources = {
            field.name: self.context.get_parameter_source(field.name) for field in fields(self)
        }
        given = {
            name: getattr(self, name)
            for name, source in sources.items()
            if source is not None and source.name != "DEFAULT" and name not in ("out", "json")
        }
        if "settings" in given:
            given["settings"] = options.parse_settings(self.settings)
        if "warm_start" in given:
            from tac_world.results.reading import load_warm_start

            given["warm_start"] = load_warm_start(self.warm_start)
        return given

    def spec(self, **more: Any) -> "RunSpec":
        from tac_launch.output.wording import warm_start_text
        from tac_world.problem.spec import make_spec

        spec = make_spec(**self.given(), **more)
        if spec.options.warm_start is not None:
            note(f"warm start: {warm_start_text(spec.options.warm_start.account(spec.scenario))}")
        return spec

    def new_folder(self, parent: Path = Path("runs")) -> Path:
        from tac_world.results.files import new_folder

        return new_folder(self.out, f"{Path(self.scenario).stem}-{self.policy}", parent)


def with_run_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every run option. It gets them together, as its first argument."""
    shared = inspect.signature(RunFlags).parameters
    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [*shared.values(), *own]

    def spliced(**arguments: Any) -> None:
        command(RunFlags(**{name: arguments.pop(name) for name in shared}), **arguments)

    spliced.__name__, spliced.__doc__ = command.__name__, command.__doc__
    spliced.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    spliced.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return spliced


def conclude(summary: "Summary", folder: Path, as_json: bool) -> None:
    """Show a run's result, and end the command with the status that goes with it."""
    from tac_launch.output import display

    if as_json:
        display.show_json(summary)
    else:
        display.show_result(summary, folder)
    exit_as(summary["status"], summary["reason"])


def exit_as(status: str, reason: str | None) -> None:
    if status == "failed":
        raise RunError(reason)
    if status == "interrupted":
        raise typer.Exit(130)
