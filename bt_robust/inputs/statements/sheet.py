"""A table whose columns have roles, and whose numbers and dates are read under one convention."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

from bt_robust.errors import DataError
from bt_robust.inputs.statements import words
from bt_robust.inputs.statements.tables import Block, Row
from bt_robust.inputs.statements.words import CELLS, HEADERS, column_key, currency_in
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns.names import text_of
from bt_robust.market.reading.dates import Stamp, order_evidence, read_stamp
from bt_robust.market.reading.numbers import MISSING, any_number, decimal_evidence, read_number
from bt_robust.market.reading.zones import HOUR, exchange_days

ROLES = (*words.NAMES, "fee")
_NUMERIC = ("shares", "price", "amount", "gross", "debit", "credit", "fee", "cost", "total_cost")


class RowError(DataError):
    """One row cannot be read. The message does not name the row."""


class Sheet:
    """A block with the positions of each role's columns in ``roles``, the best first.

    ``chosen`` has the user's own names or numbers of columns, by role.
    """

    def __init__(self, block: Block, options: ReadOptions, chosen: Mapping[str, str]) -> None:
        self.source, self.title, self.options = block.source, block.title, options
        self.header = list(block.header)
        self.keys = [column_key(name) for name in self.header]
        width = len(self.header)
        self.overlong = {n for n, cells in block.rows if any(map(text_of, cells[width:]))}
        self.rows = [(n, [*cells, *[""] * width][:width]) for n, cells in block.rows]
        self.roles = words.roles_in(self.header)
        own = {role: self._places(name) for role, name in chosen.items() if role in ROLES}
        taken = {at for places in own.values() for at in places}
        self.roles = {r: [at for at in found if at not in taken] for r, found in self.roles.items()}
        self.roles |= {role: found for role, found in own.items() if found or chosen[role] == "-"}
        self.lacks = [chosen[r] for r, found in own.items() if not found and chosen[r] != "-"]
        if not (self.has("date", "as_of", "acquired") or "date" in chosen):
            self.roles["date"] = [at for at in self.unused() if _holds_dates(self.column(at))][:1]
        self._units: dict[int, int] = {}
        self._pair_with_currencies()
        self._marks: dict[int, set[str]] = {}

    def _places(self, name: str) -> list[int]:
        """The columns that a user means by a name or a number, or by several joined with +."""
        folded = [cell.casefold() for cell in self.header]
        folded += [str(at + 1) for at in range(len(folded))]
        parts = [name] if name.casefold() in folded else name.split("+")
        parts = [part.strip().casefold() for part in parts]
        if not {*parts} <= {*folded}:
            return []
        return [folded.index(part) % len(self.header) for part in parts]

    def _pair_with_currencies(self) -> None:
        """Find each number's currency: in a column named for it, or in an unnamed one beside it."""
        for role in _NUMERIC:
            for index, at in enumerate(self.roles[role]):
                key = self.keys[at]
                if named := [n for n in (f"currency{key}", f"{key}currency") if n in self.keys]:
                    self._units[at] = self.keys.index(named[0])
                elif self.header[at + 1 : at + 2] == [""]:
                    if any(map(CELLS["currency"].match, self.column(at))):
                        self.roles[role][index], self._units[at + 1] = at + 1, at
                    else:
                        self._units[at] = at + 1

    def add_column(self, role: str, cells: Sequence[str]) -> None:
        """Add a column of what was found inside other cells."""
        self.roles[role] = [*self.roles[role], len(self.header)]
        self.header.append(role)
        self.keys.append(role)
        for (_, row), cell in zip(self.rows, cells, strict=True):
            row.append(cell)

    def unused(self) -> list[int]:
        """The columns that have no role."""
        used = {at for places in self.roles.values() for at in places}
        return [at for at in range(len(self.header)) if at not in used]

    def has(self, *roles: str) -> bool:
        """Whether there is a column for any of these roles."""
        return any(self.roles[role] for role in roles)

    def column(self, at: int) -> list[str]:
        return [text_of(cells[at]) for _, cells in self.rows]

    def texts(self, row: Row, *roles: str) -> list[str]:
        """A row's cells of these roles that are not blank."""
        found = (text_of(row[1][at]) for role in roles for at in self.roles[role])
        return [" ".join(text.split()) for text in found if text.strip("-–—") not in ("", "n/a")]

    def text(self, row: Row, role: str) -> str:
        return next(iter(self.texts(row, role)), "")

    def number(self, row: Row, role: str) -> float:
        """The value in a role's best column. NaN if it is blank, or if there is no such column."""
        return self.number_at(row, self.roles[role][0]) if self.roles[role] else math.nan

    def number_at(self, row: Row, at: int) -> float:
        cell = _bare(row[1][at])
        readings = {mark: read_number(cell, mark) for mark in self.options.decimal or ".,"}
        values = {mark: value for mark, value in readings.items() if value is not None}
        if len({*map(str, values.values())}) > 1:
            values = {mark: values[mark] for mark in self._marks_for(row, at) or ".,"}
        if len({*map(str, values.values())}) == 1:
            return next(iter(values.values()))
        fault = "is not a number"
        if values:
            fault = "may have a decimal point or a decimal comma; set --decimal . or ,"
        elif self.options.decimal:
            fault += f" with the decimal mark {self.options.decimal!r}"
        raise RowError(f"{self.header[at] or 'the amount'} {text_of(row[1][at])!r} {fault}")

    def _marks_for(self, row: Row, at: int) -> set[str]:
        """The decimal mark that a cell's column calls for, or else its row, or else the table."""
        others = {other for role in (*_NUMERIC, "value", "rate") for other in self.roles[role]}
        for each in {at, *others} - self._marks.keys():
            self._marks[each] = _marks_in(self.column(each))
        beside = _marks_in(text_of(row[1][other]) for other in others)
        found = (self._marks[at], beside, set().union(*self._marks.values()))
        return next((marks for marks in found if len(marks) == 1), set())

    def currency(self, row: Row, at: int) -> str:
        """The currency that a number's own cell, its partner or its column's name states."""
        partner = text_of(row[1][self._units[at]]) if at in self._units else ""
        found = map(currency_in, (partner, text_of(row[1][at]), self.header[at]))
        return next(filter(None, found), "")

    def unit(self, lot: Any) -> float:
        """The unit of the column of shares: 1, or a lot."""
        name = self.header[self.roles["shares"][0]] if self.has("shares") else ""
        if not HEADERS["lots"].search(name):
            return 1
        if not (isinstance(lot, Real) and float(lot) > 1):
            raise self.error(
                None, f"{name!r} is in lots; give shares, or set one --lot-size for all"
            )
        return float(lot)

    def stamp(self, row: Row, role: str = "date") -> Stamp | None:
        """The date in a role's best column that the row fills. "A as of B" means B."""
        cells = (row[1][at] for at in self.roles[role])
        return _stamp(next((cell for cell in cells if text_of(cell).lower() not in MISSING), ""))

    @cached_property
    def orders(self) -> set[str]:
        """The orders of day and month that the table's dates call for."""
        dated = {at for role in ("date", "as_of", "acquired") for at in self.roles[role]}
        return order_evidence([_stamp(cells[at]) for _, cells in self.rows for at in dated])

    def day(self, row: Row, others: Iterable["Sheet"], role: str = "date") -> dt.date:
        """A row's day as it is written. The ``others`` of its file may settle the order."""
        text = self.text(row, role)
        if (stamp := self.stamp(row, role)) is None:
            raise RowError(f"{text!r} is not a date" if text else "the date is missing")
        given = self.options.date_order
        orders = {given} if given else self.orders or set().union(*(s.orders for s in others))
        orders = orders or {o for o in ("dmy", "mdy") if any(map(HEADERS[o].match, self.keys))}
        day = stamp.mdy if orders == {"mdy"} else stamp.dmy
        if day and (len(orders) == 1 or stamp.dmy == stamp.mdy):
            return day
        fault = "could be day first or month first; set --date-order dmy or mdy"
        if given or len(self.orders) > 1:
            fault = (
                f"does not fit --date-order {given}"
                if given
                else "stands among dates of both orders"
            )
        raise RowError(f"the date {text!r} {fault}")

    def trading_days(self, rows: Sequence[Row], days: list[dt.date]) -> list[dt.date]:
        """The days at the exchange of trades, whose times may be in UTC."""
        stamps = [stamp for row in rows if (stamp := self.stamp(row))]
        utc = [stamp.seconds for stamp in stamps if stamp.offset == 0 and stamp.seconds]
        local: list[dt.date] | None = days
        if self.options.timezone or (utc and not any(seconds % HOUR for seconds in utc)):
            local = exchange_days(days, stamps, self.options.timezone)
        elif not all(HOUR <= seconds < 22 * HOUR for seconds in utc):
            local = None  # an evening in New York, or a morning in Sydney
        if local is None:
            raise self.error(None, "its times are in UTC, so the days are unclear; set --timezone")
        return local

    def error(self, row: int | None, message: str) -> DataError:
        return DataError(f"{self.source}{'' if row is None else f', row {row}'}: {message}")


def _bare(cell: Any) -> Any:
    """A number without the currency's code or the @ around it, and with its minus in front."""
    if not isinstance(cell, str):
        return cell
    text = re.sub("[A-Za-z]{3}", lambda code: "" if currency_in(code[0]) else code[0], cell)
    text = re.sub("(?i)^free$", "0", text)
    text = re.sub(r"@|(?<=\d)p$|\b[A-Z]{1,2}(?=\$)", "", text).strip()
    return re.sub(r"^(.*\d) ?-$", r"-\1", text)


def _stamp(cell: Any) -> Stamp | None:
    if isinstance(cell, str):
        cell = re.sub(r"(?<=\d);(?=\d)", " ", cell.rpartition(" as of ")[2])
    return read_stamp(cell)


def _marks_in(texts: Iterable[str]) -> set[str]:
    return set().union(*(decimal_evidence([_bare(text)]) for text in {*texts}))


def _holds_dates(texts: list[str]) -> bool:
    first = [text for text in texts if text][:9]
    return 2 * sum(any_number(text) is None and bool(_stamp(text)) for text in first) > len(first)
