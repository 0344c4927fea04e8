"""Flags made from the settings, so that an option is defined only there."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import typer

from rope_stream.settings.parsers import SWITCH
from rope_stream.settings.schema import OPTIONS, OUTPUT, Settings

Config = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A TOML file of options, or a report; flags beat it."),
]


def output_flag(placeholder: str, help: str) -> Any:
    return typer.Option("-o", "--output", metavar=placeholder, help=help, rich_help_panel=OUTPUT)


def _parameter(name: str, default: object) -> inspect.Parameter:
    kind, help, group = (OPTIONS[name][key] for key in ("kind", "help", "group"))
    make_option = partial(typer.Option, show_default=False, rich_help_panel=group)
    flag = name.replace("_", "-")
    if kind is SWITCH:
        # The negative form lets a flag undo a config file.
        option = make_option(f"--{flag}/--no-{flag}", help=help)
        annotation: object = Annotated[bool | None, option]
    else:
        shown = f"{help} Default: {default}." if default else help
        option = make_option(f"--{flag}", help=shown, metavar=kind.placeholder)
        annotation = Annotated[str | None, option]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=annotation)


def with_option_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `**options` with a flag for each setting that it uses."""
    signature = inspect.signature(command)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    defaults = Settings()
    flags = [
        _parameter(name, getattr(defaults, name))
        for name, option in OPTIONS.items()
        if command.__name__ in option["commands"]
    ]
    command.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in own + flags}
    return command
