"""The `streamdae` command and its subcommands."""

from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from streamdae.cli import operate, status

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    # A traceback with local variables could show a password.
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    epilog="Exit codes: 0 done; 1 could not do the job; 2 bad usage, configuration or input.",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"streamdae {version('streamdae')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    """Learn the equations that tie a plant's sensors together, and name the sensor that breaks them."""


for _name in ("demo", "init", "check", "run", "identify", "replay"):
    if find_spec(f"streamdae.cli.{_name}"):
        app.command()(getattr(import_module(f"streamdae.cli.{_name}"), _name))

for _command in (
    status.status,
    status.history,
    operate.acknowledge,
    operate.shelve,
    operate.unshelve,
    operate.exclude,
    operate.include,
    operate.accept,
    operate.reset,
):
    app.command(rich_help_panel="Operating a service")(_command)
