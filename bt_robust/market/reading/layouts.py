"""Every layout of prices, brought to one: a row for each date and ticker."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from bt_robust.errors import SettingError
from bt_robust.market.findings import ColumnUse, Finding
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns import by_values
from bt_robust.market.reading.columns.date_columns import date_column, side_by_side
from bt_robust.market.reading.columns.names import NUMERIC
from bt_robust.market.reading.columns.roles import ADVICE, Layout, find_layout, refuse_list
from bt_robust.market.reading.columns.usage import column_use
from bt_robust.market.reading.columns.vendor_fields import settle_conventions, shares_only
from bt_robust.market.reading.quoted_in import stated_in
from bt_robust.market.reading.returns import as_growth
from bt_robust.market.reading.rows import Rows
from bt_robust.market.reading.table import NoTableError, Table
from bt_robust.validate import listing

_RETURNS = "pass --values returns, percent or gross, or --values prices if they are prices"


def read_rows(
    tables: list[Table], options: ReadOptions, notes: list[Finding], files: bool
) -> tuple[list[Rows], list[ColumnUse]]:
    """Read tables that belong together: one may settle a spelling that another leaves open.

    Among ``files``, one without prices is passed over and reported.
    """
    chosen = options.columns or {}
    for field, name in chosen.items():
        if name not in ("*", "-") and all(table.position(name) is None for table in tables):
            there = listing(filter(None, tables[0].header), 12)
            raise SettingError(f"columns: {name!r}, given for {field}, is not among {there}")
    layouts, strays = {}, []
    for table in chain.from_iterable(map(side_by_side, tables)):
        said: list[Finding] = []
        try:
            if "close" not in chosen:
                refuse_list(table)
            cells = Cells(table, date_column(table, chosen.get("date")), said)
            layouts[cells] = layout = find_layout(cells, options, said)
        except NoTableError as error:
            if not files:
                raise
            strays.append(error)
            kind = "unused-adjustment" if "--actions" in str(error) else "skipped"
            notes.append(Finding(kind, "", "", str(error).partition(f"; {ADVICE}")[0]))
            continue
        cells.used = {
            at for found in layout.stocks.values() for f, at in found.items() if f in NUMERIC
        }
        notes += said
    if not layouts:
        raise strays[0]
    parts: list[Rows] = []
    uses, every = [], list(layouts)
    for cells, layout in layouts.items():
        parts += _read(cells, layout, options, every, notes)
        uses.append(column_use(cells, layout, notes))
    return parts, uses


def _read(
    cells: Cells, layout: Layout, options: ReadOptions, every: list[Cells], notes: list[Finding]
) -> Iterator[Rows]:
    table, dates = cells.table, cells.dates(options, every, notes)
    numbers = partial(cells.numbers, options=options, others=every)
    fields = {}
    for ticker, columns in layout.stocks.items():
        if "close" not in columns and "signed_close" not in columns:
            # An open as traded would not match an adjusted close, which has the actions in it.
            for name in set(columns) & set(NUMERIC) - {"adj_close", "volume"}:
                del columns[name]
            columns["close"] = columns.pop("adj_close")
        fields[ticker] = {name: numbers(at) for name, at in columns.items() if name in NUMERIC}
    if layout.wide and (options.columns or {}).get("close") != "*":
        _drop_counters(cells, layout, fields, dates, notes)
    if not options.of_returns:
        _refuse_other_values(cells, layout, fields, dates, options, notes)
    for ticker, columns in layout.stocks.items():
        if "ticker" in columns:
            codes, tickers = cells.tickers(columns["ticker"])
        else:
            codes, tickers = np.zeros(len(dates), dtype=int), [ticker]
        if table.guessed_encoding and tickers != [table.ticker] and not "".join(tickers).isascii():
            raise table.error(None, "its tickers are not UTF-8; set --encoding, such as cp1252")
        padded = len(layout.stocks) > 1
        rows = Rows(table, cells.rows, dates, codes, tickers, fields[ticker], padded, cells.times)
        if "series" in columns:
            rows = shares_only(
                rows, cells.body[columns["series"]].map(str).str.strip().to_numpy(), notes
            )
        settle_conventions(rows, notes)
        if options.of_returns:
            rows = as_growth(rows, options.values or "")
        _refuse_impossible(rows)
        rows.stated = stated_in(cells, columns, rows)
        yield rows


def _drop_counters(
    cells: Cells,
    layout: Layout,
    fields: dict[str, dict[str, np.ndarray]],
    dates: np.ndarray,
    notes: list[Finding],
) -> None:
    found = [
        name
        for name, columns in layout.stocks.items()
        if by_values.is_counter(fields[name]["close"], name, columns["close"] < cells.date_column)
        or by_values.is_date_part(fields[name]["close"], dates)
    ]
    for name in found if len(found) < len(fields) else ():
        del layout.stocks[name], fields[name]
        detail = f"{cells.table.source}, column {name}, which counts rows or dates"
        notes.append(Finding("skipped", "", "", detail))


def _refuse_other_values(
    cells: Cells,
    layout: Layout,
    fields: dict[str, dict[str, np.ndarray]],
    dates: np.ndarray,
    options: ReadOptions,
    notes: list[Finding],
) -> None:
    """Refuse closes that behave as returns, and a wide table that behaves as one stock."""
    table, closes = cells.table, [own["close"] for own in fields.values() if "close" in own]
    if not closes:
        return
    values = np.column_stack([close[-by_values.ROWS :] for close in closes])
    values[np.isinf(values)] = np.nan
    dates = dates[-len(values) :]
    if options.values is None:
        gross = all(len(own) == 1 for own in fields.values()) and by_values.is_gross(values)
        if by_values.changes_sign(values).mean() > 0.5 or (gross and values.size >= 30):
            raise table.error(None, f"its values behave as returns; {_RETURNS}")
        if gross:
            notes.append(Finding("returns", "", "", f"{table.source} may hold returns; {_RETURNS}"))
    if layout.wide and (options.columns or {}).get("close") != "*":
        order, days = np.argsort(dates, kind="stable"), np.unique(dates)
        apart = float(np.median(np.diff(days).astype(int))) if len(days) > 1 else 1.0
        if reason := by_values.not_stocks(values[order], list(fields), apart):
            raise table.error(None, f"{reason}, and no column is named Close; {ADVICE}")


def _refuse_impossible(rows: Rows) -> None:
    for name, values in rows.fields.items():
        bad = (values < 0) | (values == np.inf)
        if bad.any():
            at = bad.argmax()
            fault = "negative" if values[at] < 0 else "infinite"
            hint = (
                ", or pass --values if these are returns"
                if (name, fault) == ("close", "negative")
                else ""
            )
            raise rows.table.error(
                rows.rows[at],
                f"the {name} of {rows.tickers[rows.codes[at]]} on {rows.dates[at]} is {fault} "
                f"({values[at]:g}); correct or remove the row{hint}",
            )
