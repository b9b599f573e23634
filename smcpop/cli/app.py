"""Register the commands, and turn the library's errors and warnings into messages."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import io
import os
import sys
import typing
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from smcpop._version import __version__
from smcpop.cli import INTERRUPTED, catalogue, fitting, forecasting, likelihood, saved, showing, simulation
from smcpop.cli.display import note
from smcpop.cli.interrupts import insistent_interrupts
from smcpop.errors import DiskError, SmcpopError, SmcpopWarning

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"smcpop {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_show_version)] = False,
) -> None:
    """Bayesian inference and Bayes factors for stochastic population models.

    Start with: smcpop compare j8 aphid-stops aphid-continues
    """


def _parameters(owner: Callable[..., Any]) -> list[inspect.Parameter]:
    hints = typing.get_type_hints(owner, include_extras=True)
    listed = inspect.signature(owner).parameters.values()
    return [each.replace(annotation=hints[each.name], kind=each.KEYWORD_ONLY) for each in listed]


def _register(command: Callable[..., None]) -> None:
    """Add a command. A parameter that is a dataclass stands for a group of options, which commands can share."""
    declared = _parameters(command)
    groups: dict[str, Any] = {
        each.name: each.annotation for each in declared if dataclasses.is_dataclass(each.annotation)
    }
    flat = [inner for each in declared for inner in (_parameters(groups[each.name]) if each.name in groups else [each])]

    @functools.wraps(command)
    def guarded(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        with warnings.catch_warnings():
            warnings.simplefilter("always", SmcpopWarning)
            warnings.showwarning = lambda message, *_: note(f"Warning: {message}")
            try:
                with insistent_interrupts():
                    command(**given)
            except SmcpopError as error:
                note(f"Error: {error}")
                raise typer.Exit(1 if isinstance(error, DiskError) else 2) from None
            except MemoryError:
                note("Error: there is not enough memory. Use fewer particles or paths.")
                raise typer.Exit(1) from None
            except KeyboardInterrupt as interrupt:
                note(" ".join(["Stopped.", *getattr(interrupt, "__notes__", [])]))
                raise typer.Exit(INTERRUPTED) from None

    guarded.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    guarded.__annotations__ = {each.name: each.annotation for each in flat}
    app.command()(guarded)


for _command in (
    *(showing.show, fitting.compare, fitting.fit, likelihood.loglik, likelihood.mle, simulation.simulate),
    *(forecasting.forecast, forecasting.scenarios, saved.update, saved.resume, catalogue.models, catalogue.datasets),
):
    _register(_command)


def run_command() -> None:
    """Do what the process's arguments ask, and exit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not lose a fit
    with insistent_interrupts():  # typer imports compiled modules for this
        command = typer.main.get_command(app)
    try:
        try:
            command(prog_name="smcpop")
        finally:
            print(end="", flush=True)  # a failure that waits for Python's exit cannot be handled
    except SystemExit as end:
        if end.code == INTERRUPTED:  # what was left half made, such as a draft's zip file, complains when it is freed
            sys.unraisablehook = lambda _: None
        raise
    except OSError as error:
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` may leave when it likes
            note(f"Error: {error}")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(1)
