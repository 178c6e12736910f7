"""A report's tables as LaTeX. The file compiles alone, or as an ``\\input`` of a thesis."""

import re
import unicodedata
from collections.abc import Iterator

from bt_robust.report.blocks import Section
from bt_robust.report.formatting import printable

MARK = "% Tables from bt-robust."

WIDTH = 84
"""The characters that fit across a page. A wider table is split by its columns."""

_OPENING = rf"""{MARK} Compile this file, copy a table from it, or \input it in a
% document that uses the packages booktabs and longtable.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\btBegin{{}}\def\btEnd{{}}
\else
  \documentclass[a4paper]{{article}}
  \usepackage[margin=2cm]{{geometry}}
  \usepackage{{booktabs,longtable}}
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
    letter, *marks = unicodedata.normalize("NFD", char)
    accented = ord(char) < 0x180 and letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS
    return char if accented or char in "ßæÆøØłŁ" else rf"\btChar{{{ord(char):04X}}}{{{char}}}"


def as_latex(title: str, lines: list[str], sections: list[Section], command: str | None) -> str:
    """The ``lines`` come first. Then comes each section that has a table, with its words."""
    parts = [_OPENING, rf"\section*{{{escaped(title)}}}", *map(escaped, filter(None, lines))]
    for section in sections:
        if any(kind == "table" for kind, _ in section.blocks):
            parts += _section(section)
    parts += [f"% Made by: {printable(command)}"] if command else []
    return "\n\n".join([*parts, "\\btEnd\n"])


def _section(section: Section) -> Iterator[str]:
    yield rf"\subsection*{{{escaped(section.title)}}}"
    for kind, content in section.blocks:
        if kind == "table":
            yield from _tables(section.title, *content)
        elif kind in ("words", "points"):
            yield from map(escaped, [content] if kind == "words" else content)


def _tables(caption: str, headings: list[str], rows: list[list[str]], labels: int) -> Iterator[str]:
    """A table, in as many parts as its columns need. Each part repeats the leading labels."""
    stacked = [re.split(r"\s+|(?<=[a-z]-)(?=[a-z]{4})", heading.strip()) for heading in headings]
    widths = [
        2 + max(map(len, [*words, *(row[at] for row in rows)])) for at, words in enumerate(stacked)
    ]
    kept = list(range(labels if labels < len(headings) else 1))
    parts: list[list[int]] = [[]]
    for at in range(len(kept), len(headings)):
        if parts[-1] and sum(widths[each] for each in [*kept, *parts[-1], at]) > WIDTH:
            parts.append([])
        parts[-1].append(at)
    for number, part in enumerate(parts, 1):
        columns = [*kept, *part]
        sides = ["l" if at < labels else "r" for at in columns]
        top = [
            rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{_stack(stacked[at])}\end{{tabular}}"
            for at, side in zip(columns, sides, strict=True)
        ]
        head = "\\toprule\n" + "\n& ".join(top) + " \\\\\n\\midrule"
        which = f" ({number} of {len(parts)})" if len(parts) > 1 else ""
        yield "\n".join(
            [
                rf"{{\small\begin{{longtable}}{{{''.join(sides)}}}",
                rf"\caption{{{escaped(caption)}{which}}} \\",
                rf"{head} \endfirsthead",
                rf"{head} \endhead",
                *(
                    " & ".join(_cell(row[at], at >= labels) for at in columns) + r" \\"
                    for row in rows
                ),
                r"\bottomrule",
                r"\end{longtable}}",
            ]
        )


def _stack(words: list[str]) -> str:
    return r"\\".join(map(escaped, words))


def _cell(text: str, numeric: bool) -> str:
    # A leading parenthesis would be read as an argument of the rule above.
    shown = escaped(re.sub(r"^-(?=\d)", "−", text) if numeric else text)
    return f"{{}}{shown}" if shown.startswith("(") else shown
