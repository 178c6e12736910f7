"""Numeric flags and arguments that take numbers as people write them: 3% and 25,000,000."""

import inspect
from typing import Any, get_args

import typer

from bt_robust import parsing


def accept_written_numbers(parameter: inspect.Parameter) -> None:
    """Give a command's parameter a parser of :func:`parsing.plain`, if it takes one number."""
    annotation, option = get_args(parameter.annotation)[:2]
    kind = next((k for k in (int, float) if annotation in (k, k | None)), None)
    if kind is None:
        return
    is_amount = parameter.name in parsing.AMOUNTS
    forms = "2500, 2,500 or 2,500.75" if is_amount else "0.03, 3% or 2500"
    wanted = "whole number, such as 250" if kind is int else f"number, such as {forms}"

    def number(text: Any) -> Any:
        try:
            return kind(parsing.plain(str(text).strip(), parameter.name))
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not a {wanted}") from None

    number.__name__ = kind.__name__  # the help shows this name
    option.parser = number
