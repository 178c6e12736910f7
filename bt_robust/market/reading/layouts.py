"""Every layout of prices, brought to one: a row for each date and ticker."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bt_robust import limits
from bt_robust.errors import LimitError
from bt_robust.market.findings import Finding
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns import NUMERIC, field_of, find_fields
from bt_robust.market.reading.table import Table
from bt_robust.validate import listing


@dataclass
class Rows:
    """Rows of one table. ``codes`` points into ``tickers``; ``rows`` are the file's row numbers."""

    table: Table
    rows: np.ndarray
    dates: np.ndarray
    codes: np.ndarray
    tickers: list[str]
    fields: dict[str, np.ndarray]
    padded: bool
    """Whether blank rows are only the padding of a table that holds several stocks side by side."""


def read_rows(tables: list[Table], options: ReadOptions, notes: list[Finding]) -> Iterator[Rows]:
    """Read tables that belong together: one may settle a spelling that another leaves open."""
    every = [Cells(table, date_column(table), notes) for table in tables]
    for cells in every:
        table = cells.table
        if len(cells.rows) == 0:
            raise table.error(None, "there are no rows of prices under the header")
        dates = cells.dates(options, every)
        stocks = _stocks(table)
        for ticker, columns in stocks.items():
            if len(stocks) > 1 and len(columns) == 1 and cells.is_prose(*columns.values()):
                notes.append(Finding("skipped", "", "", f"{table.source}, column {ticker}"))
                continue
            if "ticker" in columns:
                codes, tickers = cells.tickers(columns["ticker"])
            else:
                codes, tickers = np.zeros(len(dates), dtype=int), [ticker]
            if (
                table.guessed_encoding
                and tickers != [table.ticker]
                and not "".join(tickers).isascii()
            ):
                raise table.error(None, "its tickers are not UTF-8; set --encoding, such as cp1252")
            fields = {
                name: cells.numbers(at, options, every)
                for name, at in columns.items()
                if name in NUMERIC
            }
            if "close" not in fields:  # an open as traded would not match an adjusted close
                fields = {"close": fields["adj_close"]} | {
                    name: fields[name] for name in ("volume",) if name in fields
                }
            rows = Rows(table, cells.rows, dates, codes, tickers, fields, len(stocks) > 1)
            _refuse_impossible(rows)
            yield rows


def date_column(table: Table) -> int:
    """The position of the dates."""
    fields = find_fields(table.header)
    return (fields.get("date") or find_fields(table.above or [])["date"])[0]


def _stocks(table: Table) -> dict[str, dict[str, int]]:
    """For each stock that has columns of its own, where its fields are."""
    dates = date_column(table)
    if len(table.header) > 10 * limits.MAX_TICKERS:
        raise LimitError(f"{table.source} is beyond the limit of {limits.MAX_TICKERS:,} tickers")
    if table.above is not None:
        levels = (table.header, table.above)
        names, owners = sorted(
            levels, key=lambda level: -sum(field_of(c) in NUMERIC for c in level)
        )
        headers: dict[str, dict[int, str]] = {}
        for at, (name, owner) in enumerate(zip(names, owners, strict=False)):
            if at != dates and owner and field_of(name) in NUMERIC:
                headers.setdefault(owner, {})[at] = name
        if not headers:
            raise table.error(None, "neither level of its columns names a Close")
        return {owner: _fields(table, header) for owner, header in headers.items()}
    found = find_fields(table.header)
    others = {at: name for at, name in enumerate(table.header) if at != dates and name}
    # A wide table may hold a stock called LOW or OPEN, but hardly three such.
    if {"close", "adj_close", "ticker"} & set(found) or len(set(found) & set(NUMERIC)) > 2:
        return {table.ticker: _fields(table, others)}
    if not others or all(field_of(name) for name in others.values()):
        raise _no_close(table)
    if len(set(others.values())) < len(others):
        names = list(others.values())
        twice = dict.fromkeys(name for name in names if names.count(name) > 1)
        raise table.error(None, f"there is more than one column for {listing(twice)}")
    return {name: {"close": at} for at, name in others.items()}


def _fields(table: Table, header: dict[int, str]) -> dict[str, int]:
    positions = list(header)
    found = find_fields(list(header.values()))
    if "close" not in found and "adj_close" not in found:
        raise _no_close(table)
    for name, ats in found.items():
        if len(ats) > 1 and name in NUMERIC:
            raise table.error(None, f"there is more than one {header[positions[ats[0]]]} column")
    return {name: positions[ats[0]] for name, ats in found.items()}


def _no_close(table: Table) -> Exception:
    names = listing(filter(None, table.header))
    return table.error(None, f"there is no Close column among {names}")


def _refuse_impossible(rows: Rows) -> None:
    for name, values in rows.fields.items():
        bad = (values < 0) | (values == np.inf)
        if bad.any():
            at = bad.argmax()
            fault = "negative" if values[at] < 0 else "infinite"
            raise rows.table.error(
                rows.rows[at],
                f"the {name} of {rows.tickers[rows.codes[at]]} on {rows.dates[at]} is {fault} "
                f"({values[at]:g}); correct or remove the row",
            )
