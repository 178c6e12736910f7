"""Turning functions into commands, with groups of options, ``--json`` and exit statuses."""

import dataclasses
import inspect
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from bt_robust.cli import config, progress
from bt_robust.cli.help import BY_TYPE, Command
from bt_robust.cli.numbers import accept_written_numbers
from bt_robust.errors import BtRobustError, BtRobustWarning, RunStoppedError
from bt_robust.options import OPTIONS, choices

BAD_INPUT, STOPPED = 2, 3

_JSON = Annotated[
    bool,
    typer.Option(
        "--json/--no-json", show_default=False, help="Print one JSON document, and nothing else."
    ),
]


def _configure(ctx: typer.Context, path: Path | None) -> None:
    """Make the file's values the command's defaults, before its other options are read."""
    if path is None or ctx.resilient_parsing:
        return
    from bt_robust.cli import terminal

    with _errors_as_messages():
        ctx.default_map, unused = config.defaults(path, ctx)
    if unused:
        terminal.warn([f"{ctx.info_name} does not use {', '.join(unused)} of {path}"])


_CONFIG = Annotated[
    Path | None,
    typer.Option(
        "--config",
        help="Read options from this TOML file. Flags override it.",
        callback=_configure,
        is_eager=True,
    ),
]
_BY_DEFAULT = [
    f"No --strategy was named: the default is the study's {which}. See the evidence in "
    "docs/recommended.md."
    for which in ("model, moving-window", "models, moving-window and bootstrap")
]

COMMAND_LINE: ContextVar[str | None] = ContextVar("command_line", default=None)
"""What a report shows as the way to reproduce it."""


@dataclasses.dataclass(frozen=True)
class Answer:
    """What a command found: ``data`` gives it for ``--json``, and ``show`` prints it for people."""

    data: Callable[[], Any]
    show: Callable[[], None]


def register(app: typer.Typer, *commands: Callable[..., Answer]) -> None:
    """Add commands. A parameter that is a dataclass stands for all of its fields as options."""
    for command in commands:
        name = command.__name__.rstrip("_")
        app.command(name, cls=Command, help=inspect.getdoc(command))(_wrapped(command))


def _wrapped(command: Callable[..., Answer]) -> Callable[..., None]:
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            flat += inspect.signature(groups[parameter.name]).parameters.values()
        else:
            flat.append(parameter)
    for parameter in flat:
        kind, option = get_args(parameter.annotation)[:2]
        _offer_choices(parameter.name, option)
        accept_written_numbers(parameter)
        option.metavar = option.metavar or BY_TYPE.get(kind)
    flat += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, default, kind in (
            ("config_file", None, _CONFIG),
            ("as_json", False, _JSON),
            ("ctx", inspect.Parameter.empty, typer.Context),
        )
    ]

    def wrapper(ctx: Any, config_file: Path | None, as_json: bool, **values: Any) -> None:
        if as_json and ctx.obj is not None:
            ctx.obj()
        with _errors_as_messages(), progress.shown():
            COMMAND_LINE.set(config.command_line(ctx))
            if (
                ctx.info_name not in ("set", "outlook")
                and "strategy" in values
                and not config.is_given(ctx, "strategy")
            ):
                print(_BY_DEFAULT[ctx.info_name == "compare"], file=sys.stderr)
            for name, group in groups.items():
                own = {each.name: values.pop(each.name) for each in dataclasses.fields(group)}
                values[name] = group(**own)
            with redirect_stdout(sys.stderr):  # a user's strategy may print
                answer = command(**values)
                document = json.dumps(answer.data(), allow_nan=False) if as_json else None
            if document is None:
                answer.show()
            else:
                print(document)

    flat = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]
    vars(wrapper)["__signature__"] = inspect.Signature(flat)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return wrapper


def _offer_choices(name: str, option: Any) -> None:
    """Make the Typer ``option`` of this name complete its choices, if it has any."""
    if name in OPTIONS and (allowed := choices(name)) and option.autocompletion is None:

        def complete(incomplete: str) -> list[str]:
            return [choice for choice in allowed if choice.startswith(incomplete)]

        option.autocompletion = complete


@contextmanager
def _errors_as_messages() -> Iterator[None]:
    from bt_robust.cli import terminal

    terminal.WARNED.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", BtRobustWarning)
        warnings.showwarning = lambda message, *_, **__: terminal.warn([str(message)])
        try:
            yield
        except BtRobustError as error:
            stopped = isinstance(error, RunStoppedError)
            terminal.fail("Stopped" if stopped else "Error", str(error))
            raise typer.Exit(STOPPED if stopped else BAD_INPUT) from None
        except Exception as error:
            from bt_robust.simulation import strategy_files

            if strategy_files.blame(error) is None:
                raise
            terminal.fail("Error", f"the strategy raised {strategy_files.describe(error)}")
            raise typer.Exit(BAD_INPUT) from None
