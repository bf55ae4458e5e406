"""The `somnoflow` command."""

import atexit
import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from somnoflow.cli import (
    inspect_command,
    output_commands,
    serve_command,
    simulation_commands,
    stage_command,
    store_commands,
)
from somnoflow.cli.terminal import printable
from somnoflow.errors import SettingsError, SomnoflowError, one_line
from somnoflow.flows.jobs import JOBS

app = typer.Typer(
    help="Sleep stages from heartbeat and breathing, for whole cohorts.",
    epilog="Exit status: 0 done, 1 failed, 2 wrong usage, 3 done but some recordings failed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(stage_command.stage)
for job in JOBS.values():
    if job.has_command:
        app.command(job.name)(import_module(f"somnoflow.cli.jobs.{job.name}").command)
for command in (
    output_commands.report,
    output_commands.export,
    store_commands.init,
    store_commands.status,
    store_commands.gc,
    serve_command.serve,
    inspect_command.inspect,
    simulation_commands.demo,
    simulation_commands.simulate,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from somnoflow import __version__

        print(f"somnoflow {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Imports make many objects and little garbage. Searching them for it, as they come and again
    # at the exit, would take a fifth of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="somnoflow")
    except (SomnoflowError, OSError) as error:
        if os.environ.get("SOMNOFLOW_TRACEBACK"):
            raise
        print(f"somnoflow: {printable(one_line(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, SettingsError) else 1)
