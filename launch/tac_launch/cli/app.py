"""The commands, in the order of the help page."""

from collections.abc import Callable
from functools import cache
from typing import Annotated

import typer

from tac_agents.common.version import VERSION
from tac_launch.cli import folders, keys, members, report, runs, services, studies, tools
from tac_launch.cli.log_format import with_log_format

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"tac {VERSION}")
        raise typer.Exit


@app.callback()
def tac(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A team of agents that learns, with very little talk, how many agents each task needs.

    Example: tac run
    """


COMMANDS = (
    runs.run,
    runs.simulate,
    runs.compare,
    studies.study,
    studies.reproduce,
    report.report,
    folders.explain,
    folders.replay,
    folders.collect,
    services.world,
    services.serve,
    members.agent,
    members.counter,
    members.coordinator,
    keys.keygen,
    tools.generate,
    tools.bench,
)
for command in COMMANDS:
    app.command()(with_log_format(command))


@cache
def parser() -> Callable[..., object]:
    """Built once, since the launcher's copies parse their commands with it too."""
    return typer.main.get_command(app)
