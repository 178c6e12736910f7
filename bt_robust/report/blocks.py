"""The parts that a page is made of."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bt_robust.report.charts import Figure
from bt_robust.report.formatting import as_text, printable

Block = tuple[str, Any]
"""A kind that the template knows, and its content."""


@dataclass(frozen=True)
class Section:
    """A heading and its blocks. One that is ``folded`` opens on a click.

    Any other is in the page's menu, under its ``link`` or else its title.
    """

    title: str
    blocks: list[Block] = field(default_factory=list)
    folded: bool = False
    link: str = ""


def words(sentences: str) -> Block:
    return "words", printable(sentences)


def points(lines: list[str]) -> Block:
    return "points", [printable(line) for line in lines]


def code(source: str) -> Block:
    return "code", source


def chart(figure: Figure) -> Block:
    return "chart", figure


def table(frame: pd.DataFrame, decimals: int | None = None) -> Block:
    return "table", as_text(frame, decimals)
