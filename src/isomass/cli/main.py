"""The `isomass` command: finds the subcommand, and turns errors into one line and a status."""

import gc
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from isomass import __version__
from isomass.cli.console import warnings_as_notices
from isomass.cli.launcher import first_rank_prints
from isomass.errors import ConvergenceError, InputError

COMMANDS = (
    "remap",
    "regrid",
    "info",
    "advect",
    "transport",
    "barycenter",
    "ground-state",
    "compile",
    "demo",
)


class Commands(click.Group):
    """Each subcommand is the `command` of the module with its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return import_module(f"isomass.cli.commands.{cmd_name.replace('-', '_')}").command


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="isomass")
def group() -> None:
    """Move mass without creating or losing any."""


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    with first_rank_prints(arguments), warnings_as_notices():
        try:
            group.main(list(arguments) or ["--help"], "isomass", standalone_mode=False)
        except click.ClickException as error:
            return _fail(error.format_message(), 2)
        except InputError as error:
            return _fail(str(error), 2)
        except ConvergenceError as error:
            return _fail(str(error), 1)
        except click.Abort:
            return _fail("interrupted", 130)
    return 0


def main() -> NoReturn:
    """Run the installed command, and exit with its status."""
    gc.set_threshold(100_000)  # Loading Numba makes many objects, and little garbage.
    status = run(sys.argv[1:])
    gc.freeze()  # Nothing needs collecting on the way out.
    sys.exit(status)


def _fail(message: str, status: int) -> int:
    click.echo(f"isomass: {' '.join(message.splitlines())}", err=True)
    return status
