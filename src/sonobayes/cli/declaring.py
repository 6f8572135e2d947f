"""Turns functions into commands. A command imports the code that does its work only when it runs."""

import warnings
from collections.abc import Callable
from functools import cache, wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from sonobayes.cli.terminal import DONE, tell
from sonobayes.io.failures import as_path
from sonobayes.workflows.options import BATCH, Numbers, Option, flag_of, given_values

Overwrite = Annotated[bool, BATCH["overwrite"].help]

app = typer.Typer(
    help="Sharpen an ultrasound RF or IQ image and segment its tissues.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def command(panels: dict[str, dict[str, Option]]) -> Callable[[Callable[..., int | None]], None]:
    """Register a function as a command. It may return an exit status.

    Its parameters are ``Annotated[type, "help"]``, and the one before ``/`` is the positional argument. The parameter
    ``given`` gets the options that the user typed, from those in the ``panels`` of the help page.
    """
    options = {name: option for panel in panels.values() for name, option in panel.items()}
    shared = [
        _shared_parameter(name, panel[name], title) for title, panel in panels.items() for name in panel
    ]

    def add(function: Callable[..., int | None]) -> None:
        own = [each for each in signature(function).parameters.values() if each.name != "given"]

        @wraps(function)
        def run(**typed: Any) -> None:
            typed = {name: _expanded(value) for name, value in typed.items()}
            typed["given"] = given_values({name: typed[name] for name in options}, options)
            with warnings.catch_warnings():
                tell_once = cache(tell)
                warnings.showwarning = lambda message, *_, **__: tell_once(f"Warning: {message}")
                raise typer.Exit(function(*map(typed.get, signature(function).parameters)) or DONE)

        shown = [*map(_own_parameter, own), *shared]
        run.__annotations__ = {each.name: each.annotation for each in shown}
        run.__signature__ = Signature(shown)  # type: ignore[attr-defined]
        app.command()(run)

    return add


def _own_parameter(parameter: Parameter) -> Parameter:
    (kind, text), name = get_args(parameter.annotation), parameter.name
    if parameter.kind is Parameter.POSITIONAL_ONLY:
        described = typer.Argument(help=text, metavar=name.upper().removesuffix("_FILES"))
    else:
        described = typer.Option(flag_of(name), *["-o"] * (name == "output"), help=text)
    return parameter.replace(kind=Parameter.KEYWORD_ONLY, annotation=Annotated[kind, described])


def _shared_parameter(name: str, option: Option, panel: str) -> Parameter:
    kind, text = option.kind, option.help
    if isinstance(kind, Numbers):
        text, kind = f"{text} Such as {kind.example}.", str
    text += f" By default: {option.default}." * bool(option.default)
    only_flag = [flag_of(name)] * (kind is bool)  # This keeps Typer from adding --no-NAME.
    described = typer.Option(*only_flag, help=text, rich_help_panel=panel, show_default=False)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, described])


def _expanded(value: Any) -> Any:
    """Expand ``~`` in paths, which a shell leaves alone in ``--psf=~/a.mat``."""
    if isinstance(value, list):
        return list(map(_expanded, value))
    return as_path(value) if isinstance(value, Path) else value
