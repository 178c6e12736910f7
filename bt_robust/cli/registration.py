"""Turning functions into commands, with groups of options, ``--json`` and the exit statuses."""

import dataclasses
import inspect
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Any

import typer

from bt_robust.errors import BtRobustError, BtRobustWarning, RunStoppedError

BAD_INPUT, STOPPED = 2, 3

_JSON = Annotated[bool, typer.Option("--json", help="Print one JSON document, and nothing else.")]


@dataclasses.dataclass(frozen=True)
class Answer:
    """What a command found: ``data`` gives it for ``--json``, and ``show`` prints it for people."""

    data: Callable[[], Any]
    show: Callable[[], None]


def register(app: typer.Typer, *commands: Callable[..., Answer]) -> None:
    """Add commands. A parameter that is a dataclass stands for all of its fields as options."""
    for command in commands:
        app.command(command.__name__.rstrip("_"), help=inspect.getdoc(command))(_wrapped(command))


def _wrapped(command: Callable[..., Answer]) -> Callable[..., None]:
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            flat += inspect.signature(groups[parameter.name]).parameters.values()
        else:
            flat.append(parameter)
    flat.append(
        inspect.Parameter(
            "as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_JSON
        )
    )

    def wrapper(as_json: bool, **values: Any) -> None:
        with _errors_as_messages():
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


@contextmanager
def _errors_as_messages() -> Iterator[None]:
    from bt_robust.cli import terminal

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
            from bt_robust.simulation import user_code

            if user_code.blame(error) is None:
                raise
            terminal.fail("Error", f"the strategy raised {user_code.describe(error)}")
            raise typer.Exit(BAD_INPUT) from None
