"""A report's tables as LaTeX. The file compiles alone, or as an ``\\input`` of a thesis."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, product

from bt_robust.report.blocks import Section
from bt_robust.report.formatting import printable

MARK = "% Tables from bt-robust."

WIDTH, HEIGHT = 84, 42
"""The characters across a page, and the rows down it. A larger table is split."""

MOST_FLOATS = 12
"""LaTeX can hold back only so many tables, so a new page begins after this many."""

_OPENING = rf"""{MARK} Compile this file, copy a table from it, or \input it in a
% document that uses the package booktabs.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\btBegin{{}}\def\btEnd{{}}
\else
  \documentclass[a4paper]{{article}}
  \usepackage[margin=2cm]{{geometry}}
  \usepackage{{booktabs}}
  \def\btBegin{{\begin{{document}}}}\def\btEnd{{\end{{document}}}}
\fi
% pdfLaTeX lacks many scripts, and shows the code of such a character.
\ifdefined\Umathcode \def\btChar#1#2{{#2}} \else \def\btChar#1#2{{[U+#1]}} \fi
\btBegin
"""

_ESCAPES = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "`": r"\`{}", '"': "''", "−": "$-$", "–": "--", "×": r"$\times$", "÷": r"$\div$",
    "γ": r"$\gamma$", "δ": r"$\delta$", "α": r"$\alpha$", "√": r"$\surd$", "…": r"\dots{}",
}  # fmt: skip
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
"""Those that LaTeX's default fonts can put on a Latin letter."""


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is."""
    runs = re.split(r"(?<=-)(?=-)", printable(text))  # two hyphens would print as a dash
    return "{}".join("".join(map(_escape, run)) for run in runs)


def _escape(char: str) -> str:
    if char in _ESCAPES or char.isascii():
        return _ESCAPES.get(char, char)
    letter, *marks = list(unicodedata.normalize("NFD", char))
    accented = ord(char) < 0x180 and letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS
    return char if accented or char in "ßæÆøØłŁ" else rf"\btChar{{{ord(char):04X}}}{{{char}}}"


def as_latex(title: str, lines: list[str], sections: list[Section], command: str | None) -> str:
    """The ``lines`` come first, and then each section's tables, with its words below the last."""
    parts = [_OPENING, rf"\section*{{{escaped(title)}}}", *map(escaped, lines)]
    for number, table in enumerate(chain.from_iterable(map(_floats, sections)), 1):
        parts += [table, r"\clearpage"] if number % MOST_FLOATS == 0 else [table]
    parts += [f"% Made by: {printable(command)}"] if command else []
    return "\n\n".join([*parts, "\\btEnd\n"])


def _floats(section: Section) -> Iterator[str]:
    notes: list[str] = []
    caption, tables = section.title, []
    for kind, content in section.blocks:
        if kind == "heading":
            caption = content
        elif kind == "table":
            parts = list(_tabulars(*content))
            for number, part in enumerate(parts, 1):
                which = f" ({number} of {len(parts)})" if len(parts) > 1 else ""
                tables.append([rf"\caption{{{escaped(caption)}{which}}}\smallskip", part])
        elif kind == "points" or (kind == "words" and not content.endswith(":")):  # no label
            notes += content if kind == "points" else [content]
    if tables and notes:
        tables[-1].append(rf"\par\smallskip\raggedright\footnotesize {escaped(' '.join(notes))}")
    for lines in tables:
        yield "\n".join([r"\begin{table}[!htbp]\centering\small", *lines, r"\end{table}"])


def _tabulars(headings: list[str], rows: list[list[str]], labels: int) -> Iterator[str]:
    """A table, in parts that each fit a page. Each part repeats the headings and the labels."""
    stacked = [re.split(r"\s+|(?<=[a-z]-)(?=[a-z]{6})", heading.strip()) for heading in headings]
    widths = [
        2 + max(map(len, [*words, *(row[at] for row in rows)])) for at, words in enumerate(stacked)
    ]
    kept = list(range(labels if labels < len(headings) else 1))
    parts = [list(kept)]
    for at in range(len(kept), len(headings)):
        if parts[-1] != kept and sum(widths[each] for each in [*parts[-1], at]) > WIDTH:
            parts.append(list(kept))
        parts[-1].append(at)
    for columns, first in product(parts, range(0, len(rows), HEIGHT)):
        depth = max(len(stacked[at]) for at in columns)
        top = zip(*([""] * (depth - len(stacked[at])) + stacked[at] for at in columns), strict=True)
        body = ([row[at] for at in columns] for row in rows[first : first + HEIGHT])
        sides = "".join("l" if at < labels else "r" for at in columns)
        lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", *map(_row, top), r"\midrule"]
        yield "\n".join([*lines, *map(_row, body), r"\bottomrule", r"\end{tabular}"])


def _row(cells: Iterable[str]) -> str:
    signed = (re.sub(r"^-(?=[\d,.]+%?$)", "−", cell) for cell in cells)
    return " & ".join(map(escaped, signed)) + r" \\"
