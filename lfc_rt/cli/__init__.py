"""The `lfc-rt` command: a thin file for each subcommand, over the library.

A subcommand imports the library only when it runs, so that `--help` is quick.
"""

import importlib
import logging
import os
import sys
import warnings
from contextlib import suppress
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import lfc_rt
from lfc_rt.cli.output import BAD_INPUT, FAILED, complain, note, show_json
from lfc_rt.errors import InputError, LinkError, NoStableGains


class _GroupedHelp(TyperCommand):
    """Prints each option under its `rich_help_panel`, without the cost of importing rich."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = f"{parameter.param_type_name.title()}s"
                heading = getattr(parameter, "rich_help_panel", None) or usual
                groups.setdefault(heading, []).append(record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
COMMANDS = (
    *("demo", "init", "probe", "commission", "run", "ctl", "report", "replay"),
    *("excite", "identify", "simulate", "analyse", "tune", "reproduce", "plant", "export"),
)
for name in COMMANDS:
    module = importlib.import_module(f"lfc_rt.cli.{name}")
    # The values for `ctl manual` may be negative, and must not be taken for options.
    settings = {"ignore_unknown_options": name == "ctl"}
    app.command(cls=_GroupedHelp, context_settings=settings)(getattr(module, name))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lfc-rt {lfc_rt.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Take a load-frequency controller from a paper to a running rig.

    Example: lfc-rt demo
    """


class _SayOnce(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())
        self.setLevel(logging.CRITICAL)


def main() -> None:
    compiling = logging.getLogger("firmware_bridge.compiling")
    compiling.handlers, compiling.propagate = [_SayOnce()], False
    compiling.setLevel(logging.INFO)
    # The matrices here are tiny, and idle BLAS threads would spin on the loop's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: note(f"warning: {message}")
            app(prog_name="lfc-rt")
    except InputError as error:
        _fail(str(error), BAD_INPUT)
    except (LinkError, NoStableGains) as error:
        _fail(str(error), FAILED)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)


def _fail(message: str, status: int) -> None:
    complain(message)
    if "--json" in sys.argv:
        with suppress(OSError):
            show_json({"error": message})
    sys.exit(status)
