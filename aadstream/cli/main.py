"""The `aadstream` command: finds the subcommand, and turns bad input into one message."""

import importlib
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from aadstream import __version__, memory
from aadstream.cli.flags import GroupedCommand
from aadstream.cli.output import complain, show_warnings
from aadstream.cli.results_stream import end_results
from aadstream.errors import InputError
from aadstream.libraries import TRACEBACKS, unexpected

COMMANDS: tuple[str, ...] = ("demo", "simulate", "inspect", "train", "replay", "stream", "live", "calibrate", "doctor")
COMMANDS += ("levels", "study", "report", "export", "beamform", "mesd", "evaluate", "bench")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"aadstream {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A real-time neuro-steered hearing-aid simulator: EEG in, steered sound out."""


def build_app(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in names:
        module = importlib.import_module(f"aadstream.cli.commands.{name}")
        app.command(name, cls=GroupedCommand)(module.command)
    return app


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 on success, 2 on bad input, and 1 on a fault of its own."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    # The loop's matrices are tiny: pool threads would only spin and compete with the audio.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    show_warnings()
    try:
        with memory.reported():
            names = arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS
            app = build_app(names)
            app(arguments, prog_name="aadstream")
    except InputError as error:
        complain(str(error))
        sys.exit(2)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        complain(f"{where}{error.strerror or error}. Check the path, its permissions and the free space.")
        sys.exit(2)
    except Exception as error:
        if os.environ.get(TRACEBACKS):
            raise
        complain(unexpected(error))
        sys.exit(1)
    finally:
        if argv is None:
            end_results()
