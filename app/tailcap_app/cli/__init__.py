"""The `tailcap` command. A subcommand is a file in this folder and a line below.

Each imports what is slow only when it runs, so that the others start quickly.
"""

from typing import Annotated

import typer

from tailcap.version import VERSION
from tailcap_app.cli import analyses, calibrate, keys, migrate, quote, run, serve, worker
from tailcap_app.cli.process import Commands

# Plain tracebacks: the pretty ones print local variables, and those may hold a key.
main = Commands(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
main.command()(run.run)
main.command()(analyses.stress)
main.command()(analyses.attribute)
main.command()(quote.quote)
main.command()(calibrate.calibrate)
main.command()(serve.serve)
main.command()(worker.worker)
main.command()(migrate.migrate)
main.add_typer(keys.commands, name="keys")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tailcap {VERSION}")
        raise typer.Exit


@main.callback()
def _tailcap(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Credit portfolio capital on demand."""
