"""Reading a statement under the user's options, and under the columns that were named before."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bt_robust import validate
from bt_robust.errors import DataError, SettingError
from bt_robust.inputs.statements.kinds import OWN_WORDS
from bt_robust.inputs.statements.sheet import Sheet
from bt_robust.inputs.statements.tables import blocks_of
from bt_robust.inputs.statements.transactions import COLUMNS, REFUSED, Entry, entries_of
from bt_robust.market.options import ReadOptions

FIELDS = (
    *COLUMNS,
    *("isin", "name", "action", "description", "amount", "gross", "debit", "credit"),
    *("currency", "cash_currency", "rate", "status", *OWN_WORDS),
)
"""What ``--columns`` may name."""


@dataclass(frozen=True)
class Statement:
    """A file's ``entries``, and the ``columns`` that each role was read from.

    ``layouts`` is for the next reading: each header that was given columns, with those columns.
    """

    source: str
    entries: list[Entry]
    columns: dict[str, list[str]] = field(default_factory=dict)
    layouts: list[dict[str, Any]] = field(default_factory=list)

    @property
    def refused(self) -> int:
        return sum(entry.kind == REFUSED for entry in self.entries)


def read_statement(
    source: Any,
    given: ReadOptions | None = None,
    usual: ReadOptions | None = None,
    lot: Any = None,
    columns: Mapping[str, Any] | None = None,
    layouts: Sequence[dict[str, Any]] = (),
) -> Statement:
    """Read a file or a DataFrame. A row that cannot be read is an entry too, with the reason.

    What is unclear is read as ``given``, or else as is ``usual`` for the prices.
    """
    if not isinstance(columns, Mapping | None):
        raise SettingError('columns takes the form {"date": NAME, "shares": NAME}')
    chosen = {role: str(name).strip() for role, name in (columns or {}).items()}
    for role in chosen:
        validate.choice("a field in columns", role, FIELDS)
    if given is not None and given != ReadOptions():
        usual = None
    try:
        found = _read(source, given or ReadOptions(), lot, chosen, layouts)
        if not found.refused or usual is None:
            return found
    except DataError:
        if usual is None:
            raise
    formats = ReadOptions(usual.date_order, usual.decimal, usual.encoding, usual.timezone)
    return _read(source, formats, lot, chosen, layouts)


def _read(
    source: Any,
    options: ReadOptions,
    lot: Any,
    chosen: dict[str, str],
    layouts: Sequence[dict[str, Any]],
) -> Statement:
    named = [*chosen.values(), *(name for layout in layouts for name in layout["header"] if name)]
    blocks = blocks_of(source, "the fills", options, COLUMNS, named)
    if not blocks:
        raise DataError(f"{source} has no header row; it needs date, ticker, shares and price")
    known = [n for n in layouts if any(_alike(n["header"], block.header) for block in blocks)]
    kept = [layout for layout in layouts if layout not in known[:1]]
    chosen = (known[0]["columns"] if known else {}) | chosen
    sheets = [Sheet(block, options, chosen) for block in blocks]
    best = min(sheets, key=lambda sheet: (len(sheet.lacks), -sum(map(sheet.has, COLUMNS))))
    if best.lacks:
        names = ", ".join(filter(None, best.header))
        raise best.error(None, f"it has no column {best.lacks[0]!r}, but {names}; check --columns")
    kept += [{"header": list(best.header), "columns": chosen}] if chosen else []
    entries = entries_of(sheets, chosen, lot)
    used = {
        role: [best.header[at] or str(at + 1) for at in places[: None if role == "fee" else 1]]
        for role, places in best.roles.items()
        if places and role in FIELDS
    }
    return Statement(best.source, entries, used, kept)


def _alike(one: list[str], other: list[str]) -> bool:
    """Whether two headers are of one layout. A broker may add a column that a period needs."""
    return len({*one} & {*other}) >= 0.75 * len({*one, *other})
