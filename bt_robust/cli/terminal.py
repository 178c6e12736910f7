"""Printing for people. Names are never read as markup, and control characters are spelt out."""

import re
import sys
from collections.abc import Iterable

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bt_robust.cli.streams import tolerate_encodings
from bt_robust.report.formatting import as_text, printable

WARNED: set[tuple[str, str]] = set()


def _console(errors: bool = False) -> Console:
    tolerate_encodings()
    return Console(file=sys.stderr if errors else sys.stdout, highlight=False)


def say(lines: Iterable[str], style: str = "") -> None:
    for line in lines:
        _console().print(Text(printable(line), style), soft_wrap=True)


def note(line: str) -> None:
    """A remark on standard error."""
    _console(errors=True).print(Text(printable(line)), soft_wrap=True)


def warn(lines: Iterable[str], label: str = "Warning") -> None:
    """Remarks on standard error, each once in a command."""
    for line in lines:
        if (label, line) in WARNED:
            continue
        WARNED.add((label, line))
        text = Text.assemble((f"{label}: ", "yellow"), printable(line))
        _console(errors=True).print(text, soft_wrap=True)


def fail(label: str, message: str) -> None:
    text = Text.assemble((f"{label}: ", "bold red"), "\n".join(map(printable, message.split("\n"))))
    _console(errors=True).print(text, soft_wrap=True)


def table(title: str, frame: pd.DataFrame, decimals: int | None = None) -> None:
    say([title], "bold")
    grid(*as_text(frame, decimals))


def grid(headings: list[str], rows: list[list[str]], labels: int) -> None:
    """Print a table whole: one that is wider than the terminal is never cut short."""
    console = _console()

    def widths() -> list[int]:
        columns = zip(headings, *rows, strict=True)
        return [max(map(cell_len, (*top.split(), *rest, ""))) for top, *rest in columns]

    if sum(widths()) + 2 * len(headings) > console.width:
        headings = [re.sub(r"(?<=[a-z]-)(?=[a-z])", "\n", heading) for heading in headings]
    console.width = max(console.width, sum(widths()) + 2 * len(headings))
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for at, (heading, width) in enumerate(zip(headings, widths(), strict=True)):
        shown.add_column(Text(heading), justify="left" if at < labels else "right", width=width)
    for row in rows:
        shown.add_row(*map(Text, row))
    console.print(shown)
    console.print()
