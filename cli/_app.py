"""Assembling the commands, and turning errors into messages and exit codes."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import simcore
from simcore.cli import _commands
from simcore.cli._flags import spelt_out

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
# By the flag that was typed, and the like one that the command has. The parser's own guess would
# swap one for the other, though they take different things.
_MIX_UPS = {
    ("--scenario", "--scenarios"): (
        "It takes --scenarios FILE, and uses all that the file holds. --scenario NAME picks from "
        "finished runs, in summarize, compare and plot."
    ),
    ("--scenarios", "--scenario"): (
        "The results file holds its scenarios already. Pick some with --scenario NAME, repeated."
    ),
    (
        "--until",
        "--through",
    ): "--until ends runs; to end the data at a time or date, use --through.",
    ("--through", "--until"): "--through ends data; to end at a time or date here, use --until.",
}


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # typer does not export the parser's classes of error
            flags = {flag for parameter in self.params for flag in parameter.opts}
            typed = getattr(error, "option_name", None)
            for (absent, present), advice in _MIX_UPS.items():
                if typed == absent and absent not in flags and present in flags:
                    raise simcore.InputError(f"{self.name} has no {typed}. {advice}") from None
            raise


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for task, names in _commands.GROUPS.items():
            with formatter.section(task):
                for name in names:
                    summary = (self.commands[name].help or "").partition("\n")[0]
                    formatter.write(f"  {name:{width}}  {summary}\n")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"simcore {simcore.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate, fit and forecast stochastic compartment models."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=_ByTask,
        epilog="simcore COMMAND --help lists a command's options.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for names in _commands.GROUPS.values():
        for name in names:
            module = import_module(f"{_commands.__name__}.{name.replace('-', '_')}")
            app.command(name, cls=_Command)(spelt_out(module.command))
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Exits with 2 on bad input, and with 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Labels must reach a file whole whatever the locale, and never crash a terminal.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            build_app()(arguments, prog_name="simcore")
    except simcore.SimcoreError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        # A reader such as `head` has had enough. Keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(FAILED)
    except OSError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(FAILED)
