"""The command line. Each command is the `command` of the module of its name, imported only when called.

Exit codes: 0 done; 1 a partition failed; 2 a bad call or unreadable input.
"""

from __future__ import annotations

import errno
import os
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from spoof_pipeline.errors import UserError
from spoof_pipeline.storage import locate_home
from spoof_pipeline.util.atomic import NO_ROOM
from spoof_pipeline.util.versions import full_version

FAILED, BAD_CALL = 1, 2
_STORAGE_ERRORS = (*NO_ROOM, errno.EIO)
COMMANDS = {
    "demo": "Simulate a few days, run them, and say what was found.",
    "run": "Take files or folders through every asset.",
    "validate": "Say what files hold and what is wrong with them, storing nothing.",
    "sql": "Query the warehouse.",
    "book": "Show the ladder at any moment.",
    "report": "Write the analyst's report.",
    "desk": "Serve the analyst's pages: work the queue, and look at any moment.",
    "review": "List alerts, or mark one as escalated or dismissed.",
    "export": "Write tables, or one alert's evidence, to files.",
    "forget": "Remove a symbol's stored days, or one of them.",
    "ui": "Start Dagster's UI, the inbox sensor, the nightly schedule and the desk.",
    "watch": "Monitor a growing file or standard input.",
    "simulate": "Write a simulated feed.",
    "evaluate": "Plant episodes in a feed, and measure how many are found.",
}


def home_path() -> Path:
    """The running command's home: `--home`, else SPOOF_PIPELINE_HOME, else ./spoof-home."""
    return locate_home(click.get_current_context().meta.get("home"))


def _home_option() -> click.Option:
    def remember(context: click.Context, _: click.Parameter, value: str | None) -> None:
        if value is not None:
            context.meta["home"] = value

    return click.Option(
        ["--home"],
        type=click.Path(file_okay=False),
        metavar="DIR",
        callback=remember,
        expose_value=False,
        help="Where data, reports and settings are kept.  [default: $SPOOF_PIPELINE_HOME, or ./spoof-home]",
    )


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        # Partitions run side by side, so threads within one would only compete.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        command: click.Command = import_module(f"{__name__}.{cmd_name}").command
        if not any(parameter.name == "home" for parameter in command.params):
            command.params.append(_home_option())
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except UserError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(BAD_CALL)
        except OSError as error:
            if error.errno == errno.EPIPE:  # click ends quietly when the reader of a pipe has left
                raise
            place = f"{error.filename}: " if error.filename else ""
            click.echo(f"Error: {place}{error.strerror or error}", err=True)
            ctx.exit(FAILED if error.errno in _STORAGE_ERRORS else BAD_CALL)


@click.group(
    cls=_Commands,
    params=[_home_option()],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(full_version(), prog_name="spoof-pipeline")
def main() -> None:
    """Find spoofing in limit order books. An alert is a lead, never proof of intent."""
